"""Pictures of one lens at the fiducial resolution: image, responses and Fisher degree."""

from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ringfisher.fisher.projector import flat_transfer, ratio_root
from ringfisher.model.basis.annulus import AnnulusBasis
from ringfisher.model.lens.detector import centres
from ringfisher.model.lens.macro import MacroModel
from ringfisher.model.lens.mass_model import critical_curves
from ringfisher.model.response.linear import linearize
from ringfisher.model.response.linearization import Linearization
from ringfisher.model.response.scene import Scene, TracedLens
from ringfisher.model.response.source_jacobian import SourceJacobian
from ringfisher.model.source.resampling import resample
from ringfisher.pipeline.stages import rays, response
from ringfisher.pipeline.stages.task import Task

# Source-plane maps are averaged down to this many pixels a side, or they would take gigabytes.
SOURCE_MAP_PIXELS = 512
# The example modes, as fractions of m_max and n_max.
EXAMPLES = ((0.025, 0.05), (0.12, 0.15), (0.35, 0.4))


def run(task: Task) -> None:
    scene = response.scene(task.input("response"))
    basis = task.load("basis", AnnulusBasis)
    macro = rays.macro_of(task.input("rays"))
    content = _whole_image(scene, macro)
    case, jacobian = scene.linearize()
    content |= _source_plane(scene, jacobian) | _examples(case, basis) | _macro(case, basis)
    task.write(content)


def _whole_image(scene: Scene, macro: MacroModel) -> dict[str, Any]:
    lens = scene.lens
    frame = replace(lens.detector, mask=torch.ones_like(lens.detector.mask))
    whole = TracedLens.trace(macro, frame, lens.psf, lens.supersampling)
    sky = linearize(replace(scene, lens=whole).simulator, scene.source)[0].image
    critical, caustic = critical_curves(macro, 1.5 * len(frame.mask) * frame.pixel_scale)
    return {
        "image": frame.image(whole.optics.blur @ sky),
        "x": frame.points()[0, :, 0],
        "y": frame.points()[:, 0, 1],
        "critical_curve": critical,
        "caustic": caustic,
        "einstein_radius": float(macro.fiducial[macro.names.index("einstein_radius")]),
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
        responses.append(next(case.mode_blocks(basis, range(mode, mode + 1)))[:, 0])
    return {
        "example_mode": modes,
        "mode_convergence": case.detector.image(torch.stack(convergence)),
        "mode_response": case.detector.image(torch.stack(responses)),
    }


def _macro(case: Linearization, basis: AnnulusBasis) -> dict[str, Any]:
    """T for each macro parameter alone, and for all of them together."""
    columns = case.macro_columns
    length = columns.norm(dim=0)
    unit = torch.where(length > 1e-10 * length.max(), columns / length, 0)
    fisher, alone, together = [], [], []
    for block in case.mode_blocks(basis):
        fisher.append(block.square().sum(0))
        alone.append(ratio_root(fisher[-1] - (unit.T @ block).square(), fisher[-1]))
        together.append(flat_transfer(block, columns))
    return {
        "parameter": case.parameters,
        "macro_response": case.detector.image(columns.T),
        "parameter_transfer": torch.cat(alone, dim=1),
        "macro_transfer": torch.cat(together),
        "fisher": torch.cat(fisher),
    }
