"""The climb to the best lens, and the scan that starts it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pytest
import torch
from scipy.optimize import lsq_linear

from ringfisher.fit.observed import ObservedFit
from ringfisher.fit.refinement import refine
from ringfisher.fit.start.isothermal import NAMES
from ringfisher.fit.start.scan import scan
from ringfisher.io.settings.lenses import Macro
from ringfisher.model.data.frame import Frame
from ringfisher.model.data.psf import Psf
from ringfisher.model.mass.lens import Lens
from ringfisher.model.mass.macro import macro_model
from ringfisher.model.mass.satellite import Satellite
from ringfisher.pipeline.records import flatten, restore
from tests.fit.test_evidence import Problem
from tests.simulated_gpu import CUDA, SimulatedGpu
from tests.small_lens import CPU, RING, galaxy


@dataclass(frozen=True)
class Bowl:
    """A fit whose cost is ‖A (x − `least`)‖², for x in widths. Its gradient may be `wrong`."""

    lens: Lens
    matrix: np.ndarray
    least: np.ndarray
    wrong: float = 1.0
    converged: bool = True
    shortfall: float = 0.0

    @property
    def misses(self):
        return self.matrix @ (self.lens.values / self.lens.each("width") - self.least)

    @cached_property
    def cost(self):
        return self.misses @ self.misses

    @property
    def gradient(self):
        return -self.wrong * self.matrix.T @ self.misses

    def curvature(self):
        return self.matrix.T @ self.matrix

    def moved(self, lens):
        return replace(self, lens=lens)


def bowl(seed):
    """About half have their least at a satellite's negative mass."""
    rng, lens = np.random.default_rng(seed), Lens([Satellite.of(n, 0, 0, 0.1) for n in (1, 2)])
    return Bowl(lens, 10 * rng.standard_normal((9, 6)), 2 * rng.standard_normal(6))


@pytest.mark.parametrize("seed", range(12))
def test_a_climb_ends_at_the_best_lens_within_the_bounds(seed):
    start = bowl(seed)
    bounds = [start.lens.each(end) / start.lens.each("width") for end in ("low", "high")]
    best = lsq_linear(start.matrix, start.matrix @ start.least, bounds)
    found = refine(start, 1e-6, 100)
    assert found.converged and found.cost == pytest.approx(2 * best.cost, abs=1e-4)


def test_a_trust_region_that_collapses_has_not_converged():
    stuck = refine(replace(bowl(0), wrong=-1.0), 0.1, 100)
    assert not stuck.converged and stuck.shortfall > 0.1


def test_a_climb_that_runs_out_of_steps_says_how_much_is_left():
    start = bowl(1)
    short = refine(start, 1e-6, 1)
    assert not short.converged and short.shortfall >= short.cost - refine(start, 1e-6, 100).cost


def test_a_satellite_that_the_data_would_make_negative_has_no_mass():
    problem, satellite = Problem(), Satellite.of(1, 0.85, 0.1, 0.02)
    hollow = Lens([*problem.macro.parts, satellite.at(np.array([0.85, 0.1, -0.1]))])
    arcs = torch.exp(-hollow.trace(problem.sky.rays).square().sum(-1) / 0.03).mean(1)
    frame = replace(problem.frame, image=10 * problem.frame.seen(problem.sky.layers(arcs)))
    likelihood = replace(problem.evidence.likelihood, frame=frame)
    fit = ObservedFit([replace(problem.evidence, likelihood=likelihood)])
    found = refine(fit.moved(Lens([*problem.macro.parts, satellite])), 0.1)
    assert found.lens.values[-1] == 0 and found.gradient[-1] < 0


def test_the_scan_counts_a_satellite_s_mass():
    satellite = {"x0": 1.5, "y0": 0.4, "einstein_radius": 0.35}
    lens = macro_model(RING | {"einstein_radius": 1.0}, Macro(multipoles=()), [satellite])
    frame = Frame.blank(40, 0.1, Psf(np.ones((1, 1))), np.ones((1, 1)))
    beta = lens.trace(torch.tensor(frame.theta)).numpy() - [0.3, 0.1]
    frame = replace(frame, image=30 * galaxy(*np.moveaxis(beta, -1, 0)))
    weights, width = (
        frame.image * (frame.image > 2),
        np.array([0.04, 0.04, 1, 0.1, 0.1, 0.05, 0.05]),
    )

    def radius(others):
        return scan(frame, weights, np.zeros(7), width, (0.7, 1.5), others, CPU)[0][0, 2]

    def own(theta):
        return lens.deflection(theta) - Lens(lens.parts[:2]).deflection(theta)

    assert abs(radius(own) - 1) < 0.04 < abs(radius(torch.zeros_like) - 1)


@pytest.mark.parametrize("column", [3, 4, 5, 6])
def test_the_scan_gives_only_lenses_that_a_fit_allows(column):
    frame = Frame.blank(20, 0.2, Psf(np.ones((1, 1))), np.ones((1, 1)))
    ring = 1.0 * (abs(frame.distance() - 1) < 0.2)
    mean, width = 0.98 * np.eye(7)[column], np.full(7, 0.01)
    found, _ = scan(
        replace(frame, image=ring), ring, mean, width, (0.9, 1.1), torch.zeros_like, CPU
    )
    lens = macro_model(RING, Macro(multipoles=()))
    assert lens.with_values(**dict(zip(NAMES, found[0], strict=True))).is_physical


@pytest.mark.skipif(torch.cuda.is_available(), reason="counts on the simulated GPU")
def test_an_evaluation_brings_back_only_its_cost_and_its_gradient():
    stored = flatten(Problem().fit)
    with SimulatedGpu() as gpu:
        fit = restore(ObservedFit, stored, CUDA)
        assert fit.cost
        gpu.waits.clear()
        moved = fit.moved(fit.lens.with_values(t=1.05))
        assert moved.cost != fit.cost and moved.gradient.any()
    assert max(gpu.waits) == len(fit.lens.parameters) and len(gpu.waits) <= 8
