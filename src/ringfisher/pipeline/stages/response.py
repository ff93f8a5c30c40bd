"""The basis, a lens's rays, and its linear response with one source grid."""

from pathlib import Path
from typing import Any

import torch

from ringfisher.analysis.maps import lens_maps
from ringfisher.fisher.marginalization import LinearProblem
from ringfisher.io.settings.geometry import Annulus
from ringfisher.io.settings.instrument import Detector, Noise
from ringfisher.io.settings.lenses import Macro, MacroParameters
from ringfisher.io.settings.marginalization import PriorShape
from ringfisher.io.storage.chunks import Chunk
from ringfisher.model.basis.annulus import AnnulusBasis
from ringfisher.model.mass.macro import MacroModel
from ringfisher.model.response.kernels import SourceGrid
from ringfisher.model.response.scene import TracedLens
from ringfisher.model.response.scenes import (
    ArrayNoise,
    FittedLens,
    macro_model,
    simulated_scene,
    trace_bands,
)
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
        fitted = restore(FittedLens, observation.read(), device, "fitted.0")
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
    side_files: list[Path] | None,  # named so that their contents count
    device: torch.device,
    observation: Chunk | None = None,
) -> dict[str, Any]:
    if observation:
        bands = restore(list[FittedLens], observation.read(), device, "fitted")
        models, lenses = zip(*(band.traced(macro) for band in bands), strict=True)
        return {"traced": list(lenses), "macro": models[0]}
    assert lens and detector and annulus
    model = macro_model(lens, macro, device)
    traced = trace_bands(model, annulus, detector)
    return {"traced": traced, "macro": model, "array": ArrayNoise.of(detector)}


def response(
    rays: Chunk,
    picture: Chunk,
    resolution: int,
    truncation: float,
    prior: PriorShape,
    source_width: float | None,
    noises: list[Noise | None] | None,  # of each band
    chunk: Chunk,
    device: torch.device,
) -> dict[str, Any]:
    """Without `source_width`, in arcsec, `picture` is the fit of an observed lens."""
    traced, given = rays.read(), picture.read()
    lenses = restore(list[TracedLens], traced, device, "traced")
    if source_width is None:
        bands = zip(restore(list[FittedLens], given, device, "fitted"), lenses, strict=True)
        scenes = [band.scene(lens, resolution, truncation) for band, lens in bands]
    else:
        assert noises
        grid = SourceGrid(resolution, source_width)
        array = None if "array" in traced else restore(ArrayNoise, traced, device, "array")
        scenes = [
            simulated_scene(lens, given["picture"], grid, truncation, array or noise)
            for lens, noise in zip(lenses, noises, strict=True)
        ]
    problem = LinearProblem.of(scenes, prior)
    content = {"case": problem.case, "grids": [s.grid for s in scenes], "truncation": truncation}
    return content | {"prior": prior.model_dump_json()} | stored_coupling(chunk, problem.couplings)


def maps(case: StoredCase, basis: Chunk) -> dict[str, Any]:
    macro = restore(MacroModel, case.rays.read(), case.device, "macro")
    modes = restore(AnnulusBasis, basis.read(), case.device)
    return lens_maps(case.scenes[0], case.problem.case, macro, modes)
