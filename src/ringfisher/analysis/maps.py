"""Pictures of one lens, under their names in maps.zarr."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from ringfisher.fisher.projector import Projector, flat_transfer, ratio_root
from ringfisher.model.basis.annulus import AnnulusBasis
from ringfisher.model.data.pixels import centres
from ringfisher.model.light.resampling import resample
from ringfisher.model.mass.critical import critical_curves
from ringfisher.model.response.linearization import Linearization
from ringfisher.model.response.scene import Scene
from ringfisher.model.response.source_jacobian import SourceJacobian

# Source-plane maps are averaged down to this many pixels a side, or they would take gigabytes.
SOURCE_MAP_PIXELS = 512
# The example modes, as fractions of m_max and n_max.
EXAMPLES = ((0.025, 0.05), (0.12, 0.15), (0.35, 0.4))


def lens_maps(scene: Scene, case: Linearization, basis: AnnulusBasis) -> dict[str, Any]:
    """The image, the responses of some modes and of the macro-model, and the Fisher degree.

    The pictures are of the first band, whose `scene` this is.
    """
    content, jacobian = _image_plane(scene), scene.linearize()[1]
    return content | _source_plane(scene, jacobian) | _examples(case, basis) | _macro(case, basis)


def pixel_sensitivity(
    case: Linearization, projector: Projector, basis: AnnulusBasis, power: Tensor
) -> dict[str, Any]:
    """R_i = Σ_a P_a J_ia² [y, x], before and after marginalisation, for the power P [mode]."""
    before, after = torch.zeros_like(case.image), torch.zeros_like(case.image)
    for block in case.response.mode_blocks(basis):
        weight, power = power[: block.shape[1]], power[block.shape[1] :]
        before += block.square() @ weight
        after += (projector @ block).square() @ weight
    return {"sensitivity_before": _summed(case, before), "sensitivity_after": _summed(case, after)}


def _summed(case: Linearization, values: Tensor) -> Tensor:
    """[y, x] from [pixel]. A further band's pixel is shared among the first's that it meets."""
    from scipy.spatial import KDTree

    total, *others = (part.cpu().numpy().copy() for part in case.by_band(values))
    first, *rest = (b.detector.points()[b.detector.mask].cpu().numpy() for b in case.bands)
    for points, part in zip(rest, others, strict=True):
        giver = np.append(np.arange(len(points)), KDTree(points).query(first)[1])
        taker = np.append(KDTree(first).query(points)[1], np.arange(len(first)))
        giver, taker = np.unique([giver, taker], axis=1)
        total += np.bincount(taker, (part / np.bincount(giver))[giver])
    return case.detector.image(values.new_tensor(total))


def _image_plane(scene: Scene) -> dict[str, Any]:
    lens, frame = scene.traced.lens, scene.traced.detector
    width = 1.5 * len(frame.mask) * frame.pixel_scale
    critical, caustic = critical_curves(lens, width, frame.mask.device)
    return {
        "image": scene.whole_image(),
        "x": frame.points()[0, :, 0],
        "y": frame.points()[:, 0, 1],
        "critical_curve": critical,
        "caustic": caustic,
        "einstein_radius": lens.einstein_radius,
    }


def _source_plane(scene: Scene, jacobian: SourceJacobian) -> dict[str, Any]:
    grid, size = scene.grid, min(scene.grid.size, SOURCE_MAP_PIXELS)

    def picture(values: Tensor) -> np.ndarray:
        return resample(values.reshape(grid.size, grid.size).cpu().numpy(), size)

    axis, diagonal = (
        centres(size, grid.width / size, scene.source.device),
        jacobian.fisher_diagonal(),
    )
    return {
        "source": picture(scene.source),
        "degree": picture(jacobian.degree),
        "degree_diagonal": picture(diagonal),
        "degree_off_diagonal": picture((jacobian.degree - diagonal).clamp(min=0)),
        "source_x": axis + grid.centre[0],
        "source_y": axis + grid.centre[1],
        "fiducial_resolution": grid.size,
        "source_width": grid.width,
    }


def _examples(case: Linearization, basis: AnnulusBasis) -> dict[str, Any]:
    modes, convergence, responses = [], [], []
    for m_share, n_share in EXAMPLES:
        m, n = round(m_share * basis.m_max), max(1, round(n_share * basis.n_max))
        chosen = (basis.m == m) & (basis.n == n) & ~basis.is_sine
        mode = int(chosen.nonzero())
        theta = case.detector.points()[case.detector.mask]
        modes.append(mode)
        convergence.append(basis.convergence(chosen.to(theta.dtype), theta))
        responses.append(next(case.response.mode_blocks(basis, range(mode, mode + 1)))[:, 0])
    return {
        "example_mode": modes,
        "mode_convergence": case.detector.image(torch.stack(convergence)),
        "mode_response": case.picture(torch.stack(responses)),
    }


def _macro(case: Linearization, basis: AnnulusBasis) -> dict[str, Any]:
    """T for each macro parameter alone, and for all of them together."""
    columns = case.macro_columns
    length = columns.norm(dim=0)
    unit = torch.where(length > 1e-10 * length.max(), columns / length, 0)
    fisher, alone, together = [], [], []
    for block in case.response.mode_blocks(basis):
        fisher.append(block.square().sum(0))
        alone.append(ratio_root(fisher[-1] - (unit.T @ block).square(), fisher[-1]))
        together.append(flat_transfer(block, columns))
    return {
        "parameter": case.parameters,
        "macro_response": case.picture(columns.T),
        "parameter_transfer": torch.cat(alone, dim=1),
        "macro_transfer": torch.cat(together),
        "fisher": torch.cat(fisher),
    }
