"""Solve for the annulus eigenbasis."""

from ringfisher.basis.annulus import AnnulusBasis
from ringfisher.inputs.config import Annulus
from ringfisher.stages.task import Task


def run(task: Task, annulus: Annulus) -> None:
    assert annulus.m_max is not None and annulus.n_max is not None
    basis = AnnulusBasis.solve(
        annulus.r_in, annulus.r_out, annulus.m_max, annulus.n_max, task.device
    )
    # The labels are written out so that gathering needs no torch.
    labels = {name: getattr(basis, name) for name in ("m", "n", "is_sine", "k")}
    task.write(vars(basis) | labels)
