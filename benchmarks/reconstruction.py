"""A mock observation, prepared as a real one is, against its true lens and its true source."""

import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch

import ringfisher
from benchmarks import mock_lens
from ringfisher.analysis.fit.preparation import Preparation
from ringfisher.analysis.fit.results import fit_lens
from ringfisher.analysis.forecast.subhalos import halo_chi2, minimum_mass
from ringfisher.fisher.marginalization import LinearProblem
from ringfisher.fisher.priors import source_prior
from ringfisher.fisher.projector import Projector
from ringfisher.fisher.solvers.cholesky import BlockTridiagonal, Cholesky
from ringfisher.io.readers.observed_lens import load_observed
from ringfisher.io.settings.lenses import MacroParameters
from ringfisher.model.haloes.haloes import Haloes
from ringfisher.model.haloes.mass_function import concentration
from ringfisher.model.lens.cosmology import Distances
from ringfisher.model.lens.macro import MacroModel
from ringfisher.model.response.scene import Scene, TracedLens
from ringfisher.model.scenes import macro_model

CPU = torch.device("cpu")
MASSES = np.geomspace(1e7, 1e11, 9)
PIXEL_SCALE = 0.07


def pulls(chunk: dict[str, np.ndarray], multipoles: tuple[int, ...]) -> np.ndarray:
    """(fitted − true)/error for each macro parameter."""
    truth = MacroModel.from_polar(mock_lens.TRUTH, multipoles, "cartesian", CPU).fiducial.numpy()
    return (chunk["value"] - truth) / np.asarray(chunk["error"])


def lowest_masses(scene: Scene, shape: object, strength: float) -> tuple[np.ndarray, float]:
    """At every seventh pixel of the annulus; and the information on a shift of all rays."""
    case, jacobian = scene.linearize()
    coupling = source_prior(shape, scene.grid, jacobian).coupling()
    solver = Cholesky(coupling, strength, BlockTridiagonal.of(coupling.matrix))
    projector = Projector(solver, case.nuisance(coupling.frees_constant))
    positions = case.detector.points()[case.detector.mask][::7]
    distances = Distances.at("Planck18", 0.5, 1)
    haloes = Haloes.from_masses(positions[: len(MASSES)], MASSES, concentration(MASSES), distances)
    chi2 = halo_chi2(case, projector, haloes, positions).numpy()
    information = case.whiten(case.response.sensitivity.sum(1)).square().sum()
    return minimum_mass(MASSES, chi2, 25), float(information)


def compare(folder: Path, noise: float, seed: int, slope: float) -> str:
    lens = mock_lens.write_observation(folder, 64, PIXEL_SCALE, noise, seed) | {"t": slope}
    config = ringfisher.load_config(
        output=folder,
        device="cpu",
        lenses={"mock": lens},
        source={"resolutions": 64},
        prior={"kind": "gradient", "strengths": "evidence"},
    )
    settings, shape = config.lenses["mock"], config.prior.shape("gradient")
    preparation = Preparation(load_observed(settings), settings, config.detector.subsamples, 4, CPU)
    lens, fit = fit_lens("mock", preparation, config.macro.multipoles)
    best = macro_model(MacroParameters(**dict(lens.macro)), config.macro, CPU)
    fitted = lens.scene(TracedLens.trace(best, lens.detector, lens.psf, lens.supersampling), 64, 4)
    strength = LinearProblem.of(fitted, shape).evidence_strength(lens.arcs, config.seed)
    macro = MacroModel.from_polar(mock_lens.TRUTH, config.macro.multipoles, "cartesian", CPU)
    grid = fitted.grid
    axis = (np.arange(grid.size) - (grid.size - 1) / 2) * grid.pixel_scale
    x, y = np.meshgrid(axis + grid.centre[0], axis + grid.centre[1])
    light = mock_lens.SOURCE_MODEL.surface_brightness(x.ravel(), y.ravel(), mock_lens.SOURCE)
    true = replace(
        fitted,
        lens=TracedLens.trace(macro, fitted.lens.detector, fitted.lens.psf, 1),
        source=torch.tensor(light.reshape(x.shape) * PIXEL_SCALE**2 / fit["source_peak"]),
    )
    (ours, our_f), (right, right_f) = (lowest_masses(s, shape, strength) for s in (fitted, true))
    pull = pulls(fit, config.macro.multipoles)
    return (
        f"noise {noise}, t = {slope}: reduced χ² {fit['reduced_chi2']:.2f}; pulls r.m.s. "
        f"{np.sqrt(np.mean(pull**2)):.2f}, largest {abs(pull).max():.1f}; noise share "
        f"{fit['noise_share']:.3f}; F over true {our_f / right_f:.2f}; lowest mass "
        f"{np.nanmin(ours):.2e} against {np.nanmin(right):.2e}, median ratio "
        f"{np.nanmedian(ours / right):.2f}"
    )


def report(yardstick: float) -> Iterator[str]:
    for seed, (noise, slope) in enumerate(((0.5, 0.95), (0.5, 1.0), (3.0, 1.0))):
        with tempfile.TemporaryDirectory() as folder:
            yield compare(Path(folder), noise, seed, slope)
