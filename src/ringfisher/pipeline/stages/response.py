"""The basis, a lens's rays, and its linear response with one source grid."""

from pathlib import Path
from typing import Any

import torch

from ringfisher.analysis.maps import lens_maps
from ringfisher.fisher.simulated import LinearProblem
from ringfisher.io.settings.geometry import Annulus
from ringfisher.io.settings.instrument import Detector, Noise
from ringfisher.io.settings.lenses import Macro, MacroParameters
from ringfisher.io.settings.marginalization import PriorShape
from ringfisher.io.storage.chunks import Chunk
from ringfisher.model.basis.annulus import AnnulusBasis
from ringfisher.model.data.noise import PixelNoise
from ringfisher.model.mass.macro import macro_model
from ringfisher.model.response.kernels import SourceGrid
from ringfisher.model.response.scene import FittedScene, TracedLens
from ringfisher.model.response.simulated import array_noise, simulated_scene, trace_bands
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
        fit = observation.read()
        radii = fit["r_in"], fit["r_out"]
        annulus = Annulus(r_in=radii[0], r_out=radii[1], m_max=m_max, n_max=n_max)
        m_max, n_max = annulus.orders(fit["pixel_scale"])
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
        fit = observation.read()
        scenes, subsamples = restore(list[FittedScene], fit, device, "scenes"), fit["subsamples"]
        return {"traced": [scene.traced(macro.parametrization, subsamples) for scene in scenes]}
    assert lens and detector and annulus
    model = macro_model(dict(lens), macro)
    traced = trace_bands(model, macro.parametrization, annulus, detector, device)
    return {"traced": traced, "array": array_noise(detector, traced[0].detector)}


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
    traced = rays.read()
    lenses = restore(list[TracedLens], traced, device, "traced")
    if source_width is None:
        fitted = restore(list[FittedScene], picture.read(), device, "scenes")
        bands = zip(fitted, lenses, strict=True)
        scenes = [band.scene(lens, resolution, truncation) for band, lens in bands]
    else:
        assert noises
        grid, given = SourceGrid(resolution, source_width), picture.read()["picture"]
        array = None if "array" in traced else restore(PixelNoise, traced, device, "array")
        scenes = [
            simulated_scene(lens, given, grid, truncation, array or noise)
            for lens, noise in zip(lenses, noises, strict=True)
        ]
    problem = LinearProblem.of(scenes, prior)
    content = {"case": problem.case, "grids": [s.grid for s in scenes], "truncation": truncation}
    return content | {"prior": prior.model_dump_json()} | stored_coupling(chunk, problem.couplings)


def maps(case: StoredCase, basis: Chunk) -> dict[str, Any]:
    modes = restore(AnnulusBasis, basis.read(), case.device)
    return lens_maps(case.scenes[0], case.problem.case, modes)
