"""The basis, a lens's rays, and its linear response with one source grid."""

from typing import Any

import torch

from ringfisher.analysis.maps import lens_maps
from ringfisher.fisher.marginalization import LinearProblem
from ringfisher.io.readers.instrument import mapped_sigma, noise_stamp, psf_kernel
from ringfisher.io.settings.geometry import Annulus
from ringfisher.io.settings.instrument import Detector, Noise
from ringfisher.io.settings.lenses import Macro, MacroParameters
from ringfisher.io.settings.marginalization import PriorShape
from ringfisher.io.storage.chunks import Chunk
from ringfisher.model.basis.annulus import AnnulusBasis
from ringfisher.model.lens.macro import MacroModel
from ringfisher.model.response.kernels import SourceGrid
from ringfisher.model.response.scene import TracedLens
from ringfisher.model.scenes import FittedLens, macro_model, simulated_scene, trace_annulus
from ringfisher.pipeline.records import restore
from ringfisher.pipeline.stored_case import StoredCase, stored_coupling


def basis(
    m_max: int | None,
    n_max: int | None,
    radii: tuple[float, float] | None,
    device: torch.device,
    observation: Chunk | None = None,
) -> dict[str, Any]:
    """An observed lens brings its own radii, and the pixels that decide any order not given."""
    if observation:
        fitted = restore(FittedLens, observation.read(), device, "fitted")
        radii = fitted.radii
        m_max, n_max = fitted.annulus(m_max, n_max).orders(fitted.detector.pixel_scale)
    assert radii and m_max is not None and n_max
    solved = AnnulusBasis.solve(*radii, m_max, n_max, device)
    return vars(solved) | solved.labels  # which lets gathering do without torch


def rays(
    macro: Macro,
    lens: MacroParameters | None,
    detector: Detector | None,
    annulus: Annulus | None,
    device: torch.device,
    observation: Chunk | None = None,
) -> dict[str, Any]:
    if observation:
        model, traced = restore(FittedLens, observation.read(), device, "fitted").traced(macro)
    else:
        assert lens and detector and annulus
        model = macro_model(lens, macro, device)
        traced = trace_annulus(
            model, annulus, detector, psf_kernel(detector.psf, detector.pixel_scale)
        )
    return {"traced": traced, "macro": model}


def response(
    rays: Chunk,
    picture: Chunk,
    resolution: int,
    truncation: float,
    prior: PriorShape,
    source_width: float | None,
    noise: Noise | None,
    chunk: Chunk,
    device: torch.device,
) -> dict[str, Any]:
    """Without `source_width`, in arcsec, `picture` is the fit of an observed lens."""
    lens, given = restore(TracedLens, rays.read(), device, "traced"), picture.read()
    if source_width is None:
        scene = restore(FittedLens, given, device, "fitted").scene(lens, resolution, truncation)
    else:
        grid, mask = SourceGrid(resolution, source_width), lens.detector.mask.cpu().numpy()
        mapped = mapped_sigma(noise.map, mask) if noise and noise.map else None
        stamp = noise_stamp(noise)
        scene = simulated_scene(lens, given["picture"], grid, truncation, noise, mapped, stamp)
    problem = LinearProblem.of(scene, prior)
    content = {"case": problem.case, "grid": scene.grid, "truncation": truncation}
    return content | {"prior": prior.model_dump_json()} | stored_coupling(chunk, problem.coupling)


def maps(case: StoredCase, basis: Chunk) -> dict[str, Any]:
    macro = restore(MacroModel, case.rays.read(), case.device, "macro")
    return lens_maps(case.scene, macro, restore(AnnulusBasis, basis.read(), case.device))
