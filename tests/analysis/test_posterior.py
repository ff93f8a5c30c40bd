"""Draws of a lens, against rejection sampling and against sums over a grid."""

import math
from dataclasses import replace

import numpy as np
import pytest
import torch

from ringfisher.analysis.posterior.chains import potential, sampled
from ringfisher.analysis.posterior.results import quantities
from ringfisher.analysis.posterior.standardized import Standardized
from ringfisher.analysis.search.masses import physical
from ringfisher.analysis.search.refit import HaloPrior
from ringfisher.model.cosmology import Sightline
from ringfisher.model.mass.halo import Halo
from ringfisher.model.mass.lens import Lens
from ringfisher.model.mass.part import Parameter, Part
from ringfisher.model.mass.satellite import NeighbourMass
from tests.fit.test_evidence import Problem
from tests.small_lens import macro_model

ROOT = np.array([[1, 0, 0], [-1.8, 0.6, 0], [0.3, 0.2, 0.1]])
CUT = Standardized(
    np.array([5.0, 0, 1]),
    ROOT @ ROOT.T,
    np.array([-np.inf, 0, 0.5]),
    np.array([np.inf] * 2 + [1.2]),
)


def test_standard_normal_draws_become_those_of_the_gaussian_within_its_bounds():
    rng, found, weights = np.random.default_rng(0), [], []
    for z in rng.standard_normal((2000, 3)):
        values, volume = (each.numpy() for each in CUT.values(torch.tensor(z)))
        u = np.linalg.solve(ROOT, values - CUT.mean)
        found.append(values)
        weights.append(math.exp(volume + (z @ z - u @ u) / 2))
    free = rng.multivariate_normal(CUT.mean, CUT.covariance, 200_000)
    kept = free[((free > CUT.low) & (free < CUT.high)).all(1)]
    assert ((found >= CUT.low) & (found <= CUT.high)).all()
    assert (abs(np.average(found, 0, weights) - kept.mean(0)) < 0.08 * kept.std(0)).all()
    np.testing.assert_allclose(np.cov(found, rowvar=False, aweights=weights), np.cov(kept.T), 0.15)


def test_the_volume_is_the_jacobian_s():
    def gap(z):
        jacobian = torch.autograd.functional.jacobian(lambda z: CUT.values(z)[0], z)
        return float(CUT.values(z)[1] - jacobian.slogdet()[1])

    assert (
        np.ptp([gap(torch.tensor(z)) for z in np.random.default_rng(0).normal(0, 2, (5, 3))]) < 1e-6
    )


def test_the_potential_has_its_gradient_and_is_infinite_for_no_lens():
    fit = Problem().fit
    fit = fit.moved(Lens([*fit.lens.parts, NeighbourMass.expected(1, 1.5, 0.3, 0.01)]))
    lens = fit.lens
    standard = Standardized(lens.values, fit.covariance, lens.each("low"), lens.each("high"))
    z, way = np.random.default_rng(0).standard_normal((2, len(lens.values)))
    ahead, behind = (potential(fit, standard, z + step * way)[1] for step in (1e-5, -1e-5))
    assert potential(fit, standard, z)[0] @ way == pytest.approx((ahead - behind) / 2e-5, rel=1e-4)
    far = replace(standard, mean=lens.with_values(gamma_cos=0.9).values)
    assert potential(fit, far, 0 * z)[1] == math.inf


class Plain(Part):
    def deflection(self, values, theta, host):
        raise NotImplementedError


class Banana:
    """Stands in for a fit whose posterior is bent, and presses on a bound."""

    covariance = np.diag([1.0, 0.25])

    def __init__(self, lens=None):
        self.lens = lens or Lens([Plain([Parameter("x", 0, 1, low=0), Parameter("y", 0, 1)])])
        x, y = self.lens.values
        self.cost = float(self.cost_at(x, y))
        self.gradient = np.array([-x - 0.3 + 4 * x * (y - x**2 / 2), -4 * (y - x**2 / 2)])

    @staticmethod
    def cost_at(x, y):
        return (x + 0.3) ** 2 + 4 * (y - x**2 / 2) ** 2

    def moved(self, lens):
        return Banana(lens)

    def __deepcopy__(self, memo):
        raise TypeError("A fit's sparse matrices cannot be copied.")


def test_the_chains_follow_a_posterior_that_is_no_gaussian():
    values, diverging = sampled(Banana(), 2, 400, np.random.default_rng(0))
    assert values.shape == (2, 400, 2) and diverging.mean() < 0.02
    grid = np.meshgrid(np.linspace(0.005, 4.995, 500), np.linspace(-3, 12, 500))
    weights, levels = np.exp(-Banana.cost_at(*grid) / 2).ravel(), [0.16, 0.5, 0.84]
    for own, axis in zip(values.reshape(-1, 2).T, grid, strict=True):
        ends = np.quantile(axis.ravel(), levels, weights=weights, method="inverted_cdf")
        assert (own[:, None] < ends).mean(0) == pytest.approx(levels, abs=0.08)


def test_a_draw_has_its_angles_near_the_best_ones_and_its_haloes_in_physical_units():
    units = HaloPrior(Sightline("Planck18", 0.5, 1.0).at_lens)
    halo = Halo.of((1, 0), 0.1, 0.2, aperture=units.aperture, number=2)
    best, drawn = (macro_model(q=0.7, phi=phi) for phi in (1.55, 1.6 - math.pi))
    found = quantities(Lens([*drawn.parts, halo]), best, units)
    assert (found["q"], found["phi"]) == pytest.approx((0.7, 1.6))
    assert found["halo_2_mass"] == pytest.approx(physical(halo, np.eye(4), units)["mass"])
    assert "halo_2_truncation_radius" not in found
