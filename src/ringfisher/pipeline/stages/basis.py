"""Solve for the annulus eigenbasis."""

from ringfisher.io.settings.geometry import Annulus
from ringfisher.model.basis.annulus import AnnulusBasis
from ringfisher.pipeline.stages.task import Task


def run(
    task: Task, m_max: int | None, n_max: int | None, radii: tuple[float, float] | None = None
) -> None:
    """Without `radii`, for the annulus and the pixels of an observed lens."""
    pixel_scale = 1.0  # unused where the orders are given
    if radii is None:
        observed = task.input("observation").read()
        radii, pixel_scale = (observed["r_in"], observed["r_out"]), observed["detector.pixel_scale"]
    orders = Annulus(r_in=radii[0], r_out=radii[1], m_max=m_max, n_max=n_max).orders(pixel_scale)
    basis = AnnulusBasis.solve(*radii, *orders, task.device)
    # The labels are written out so that gathering needs no torch.
    labels = {name: getattr(basis, name) for name in ("m", "n", "is_sine", "k")}
    task.write(vars(basis) | labels)
