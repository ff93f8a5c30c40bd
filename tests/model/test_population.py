from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import torch
from scipy import stats
from scipy.integrate import cumulative_simpson, simpson
from scipy.special import roots_legendre, sici

from ringfisher.model.basis.projection import PolarGrid
from ringfisher.model.cosmology import Distances, Sightline
from ringfisher.model.haloes.haloes import Haloes
from ringfisher.model.haloes.mass_function import MassFunction, concentration
from ringfisher.model.haloes.population import PoissonPopulation
from ringfisher.model.haloes.relations import Relations
from tests.small_lens import CPU, assert_close, basis, full_basis, noise

NYQUIST = np.pi / 0.05
LOG_MASS = np.linspace(np.log(1e6), np.log(1e9), 2001)
MASS = np.exp(LOG_MASS)


@cache
def population(name):
    distances = Distances.at("Planck18", 0.5, 1.0)
    density, half_mode = 2e-3 * distances.critical_surface_density, {"cdm": 0.0, "wdm": 9e7}[name]
    function = MassFunction(1e6, 1e9, 1.9, density, half_mode, 1.3)
    return PoissonPopulation(4.5, Relations(Sightline("Planck18", 0.5, 1.0)), function, 0, name)


def per_log_mass(function):
    """dn/d ln m at MASS, normalised by quadrature."""
    cold = MASS ** (1 - function.slope)
    cold *= function.surface_density / simpson(MASS * cold, x=LOG_MASS)
    return cold * (1 + function.half_mode_mass / MASS) ** -function.suppression


def gauss(count, low, high):
    nodes, weights = roots_legendre(count)
    return low + (nodes + 1) * (high - low) / 2, weights * (high - low) / 2


def flat_sky_power(model, k):
    """P(k) = ∫ dn |κ̃(k)|², with the Fourier transform of the untruncated NFW profile."""
    c = concentration(MASS, model.mass_function.half_mode_mass)
    haloes = Haloes.from_masses(noise(len(MASS), 2), MASS, c, model.relations.sightline.at_lens)
    theta_s, kappa_s = haloes.scale_radius.numpy(), haloes.scale_convergence.numpy()
    x = np.outer(k, theta_s)
    si, ci = sici(x)
    transform = 4 * np.pi * kappa_s * theta_s**2 * (np.sin(x) * (np.pi / 2 - si) - np.cos(x) * ci)
    return simpson(per_log_mass(model.mass_function) * transform**2, x=LOG_MASS)


@pytest.mark.parametrize(("name", "count"), [("cdm", 536.2), ("wdm", 17.8)])
def test_the_default_models_have_the_tabulated_counts(name, count):
    assert population(name).expected_count() == pytest.approx(count, abs=0.05)


@pytest.mark.parametrize(
    ("name", "slope"), [("cdm", 1.9), ("wdm", 1.9), ("cdm", 1.0), ("cdm", 2.0), ("wdm", 0.0)]
)
def test_samples_are_poisson_draws_from_the_mass_function(name, slope):
    function = replace(population(name).mass_function, slope=slope)
    density = per_log_mass(function)
    below = cumulative_simpson(density, x=LOG_MASS, initial=0)
    np.testing.assert_allclose(MASS * function.density(MASS), density, rtol=1e-10)
    assert function.expected_count(1.0) == pytest.approx(below[-1], rel=1e-10)

    rng, mean, draws = np.random.default_rng(0), 100, 2000
    samples = [function.sample(mean / below[-1], rng) for _ in range(draws)]
    counts, log_mass = np.array([*map(len, samples)]), np.log(np.concatenate(samples))
    assert abs(counts.mean() - mean) < 3.5 * np.sqrt(mean / draws)
    assert abs(counts.var() / mean - 1) < 3.5 * np.sqrt(2 / draws)
    assert stats.kstest(np.interp(log_mass, LOG_MASS, below / below[-1]), "uniform").pvalue > 1e-3
    assert LOG_MASS[0] <= log_mass.min() and log_mass.max() <= LOG_MASS[-1]


def test_concentration_falls_with_mass_and_with_warmth():
    mass = np.array([1e12, 1e8, 1e6])
    cold = 6 * 10 ** np.array([0, 0.392, 0.588])
    np.testing.assert_allclose(concentration(mass), cold, rtol=1e-14)
    warm = cold / np.array([1.0054, 55, 5401]) ** 0.17
    np.testing.assert_allclose(concentration(mass, 9e7), warm, rtol=1e-14)


def test_a_realisation_depends_on_its_seed_name_and_index_alone():
    def drawn(model, index):
        haloes = model.realization(index, CPU)
        return haloes.position.tolist(), haloes.scale_radius.tolist()

    cold = population("cdm")
    forward = [drawn(cold, index) for index in range(3)]
    assert [drawn(cold, index) for index in (2, 1, 0)] == forward[::-1]
    others = [drawn(replace(cold, seed=1), 0), drawn(replace(cold, name="other"), 0)]
    assert len({tuple(position[0]) for position, _ in forward + others}) == 5


def test_haloes_cover_the_field_evenly():
    position = torch.cat([population("cdm").realization(i, CPU).position for i in range(20)])
    counts = np.histogram2d(*position.T.numpy(), bins=6, range=[(-2.25, 2.25)] * 2)[0]
    assert counts.sum() == len(position)
    assert stats.chisquare(counts.ravel()).pvalue > 1e-3


def test_a_realisation_with_no_haloes_has_no_signal():
    haloes = replace(population("wdm"), field=1e-4).realization(0, CPU)
    assert len(haloes) == 0
    assert PolarGrid.for_basis(basis()).of_haloes(haloes).tolist() == [0] * len(basis())
    assert haloes.deflection(noise(3, 2)).tolist() == [[0, 0]] * 3


@pytest.mark.parametrize("name", ["cdm", "wdm"])
def test_the_fast_coefficients_equal_the_projected_convergence(name):
    haloes, grid = population(name).realization(0, CPU), PolarGrid.for_basis(full_basis())
    few = Haloes(haloes.position[:30], haloes.scale_radius[:30], haloes.scale_convergence[:30])
    few.position[:3] = torch.tensor([[0.0, 0.0], [0.0, 0.999], [-2.01, 0.0]])
    # Times k, which evens out the spectrum, so that the fine modes count too.
    expected = grid.project(few.convergence(grid.points())) * grid.basis.k
    assert_close(grid.of_haloes(few) * grid.basis.k, expected, 5e-5)


@pytest.mark.parametrize("name", ["cdm", "wdm"])
def test_doubling_the_grid_leaves_the_power_at_nyquist(name):
    modes = full_basis()
    drawn = [population(name).realization(i, CPU) for i in range({"cdm": 1, "wdm": 8}[name])]
    band = (modes.k > NYQUIST / 1.1) & (modes.k < NYQUIST * 1.1)
    coarse, fine = (
        float(sum(grid.of_haloes(haloes)[band].square().sum() for haloes in drawn))
        for grid in (PolarGrid.for_basis(modes), PolarGrid.for_basis(modes, 2))
    )
    assert coarse == pytest.approx(fine, rel=0.02)


@pytest.mark.parametrize("name", ["cdm", "wdm"])
def test_the_mean_power_is_near_the_flat_sky_poisson_spectrum(name):
    """Campbell's theorem gives the mean, ⟨c_a²⟩ = ∫ dn ∫ d²θ c_a(m, θ)², with no shot noise.

    The power summed over cos and sin does not depend on a halo's azimuth.
    """
    model, modes = population(name), full_basis()
    grid, k = PolarGrid.for_basis(modes), modes.k.numpy()
    log_mass, number = gauss(3, LOG_MASS[0], LOG_MASS[-1])
    number *= np.interp(log_mass, LOG_MASS, per_log_mass(model.mass_function))
    # Many radii, to average over where a cusp falls between the rings of the grid.
    power, width = np.zeros(len(k)), 0.02
    for mass, count in zip(np.exp(log_mass)[:, None], number, strict=True):
        c = concentration(mass, model.mass_function.half_mode_mass)
        for r in np.arange(0.6 + width / 2, 2.4, width):
            position = torch.tensor([[r * np.cos(7 * r), r * np.sin(7 * r)]])
            halo = Haloes.from_masses(position, mass, c, model.relations.sightline.at_lens)
            power += count * 2 * np.pi * r * width * grid.of_haloes(halo).numpy() ** 2

    edges = np.geomspace(10, NYQUIST, 7)
    table = np.geomspace(k.min(), k.max(), 100)
    flat = np.exp(np.interp(np.log(k), np.log(table), np.log(flat_sky_power(model, table))))
    counts, centre, measured, expected = (
        np.histogram(k, edges, weights=values)[0] for values in (None, k, power, flat)
    )
    assert (measured / expected > 0.8).all() and (measured / expected < 1.0).all()
    slope = -np.polyfit(np.log(centre / counts), np.log(measured / counts), 1)[0]
    assert slope == pytest.approx({"cdm": 2.5, "wdm": 3.4}[name], abs=0.15)
