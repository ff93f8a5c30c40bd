"""The algebra of a fit, against dense matrices in data space."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.interpolate import BSpline
from scipy.linalg import block_diag
from scipy.signal import convolve2d, correlate2d
from scipy.stats import multivariate_normal

from ringfisher.fisher.likelihood import LightSolver, Likelihood
from ringfisher.fisher.solvers.source_space import Evidence, Mapping, SourcePlane
from ringfisher.fit.correlation import measure_correlation, uneven_level
from ringfisher.fit.joint import Joint
from ringfisher.fit.posterior import Posterior
from ringfisher.fit.refinement import MacroPrior, score
from ringfisher.fit.results import parameters
from ringfisher.model.data.cells import Cells
from ringfisher.model.data.frame import Frame, on_pixels
from ringfisher.model.light.mesh import Mesh, SplineSource
from ringfisher.model.light.source import PriorForm, SourcePrior
from ringfisher.model.mass.macro import MacroModel

CPU = torch.device("cpu")
LENS = {"x0": 0.03, "y0": -0.02, "einstein_radius": 0.8, "t": 1.1, "q": 0.7, "phi": 0.4}
LENS |= {"gamma_ext": 0.05, "phi_ext": -0.3, "a_4": 0.01}
STAMP = np.outer([0.15, 0.7, 0.15], [0.1, 0.8, 0.1])


def tensor(values):
    return torch.tensor(values, dtype=torch.float64)


class Problem:
    """A frame that is not square, with holes, a lopsided PSF, joined pixels and a warped mesh."""

    def __init__(self, kind="matern", stamp=STAMP, seed=0):
        rng, shape = np.random.default_rng(seed), (25, 28)
        psf = rng.uniform(size=(3, 5)) ** 3
        usable, sigma = rng.uniform(size=shape) > 0.1, rng.uniform(0.08, 0.12, shape)
        frame = Frame(np.zeros(shape), sigma, usable, 0.1, psf / psf.sum(), stamp)
        self.macro = MacroModel.from_polar(LENS, [4], "cartesian", CPU)
        r = frame.distance()
        self.sky = Cells.of(frame, (r > 0.4) & (r < 1.25), 2, CPU, smooth=r > 1)
        beta = self.sky.traced(self.macro)
        arcs = torch.exp(-(beta - tensor([0.08, 0.03])).square().sum(-1) / 0.03).mean(1)
        image = frame.blur(self.sky.image(arcs)) + sigma * rng.standard_normal(shape)
        self.frame = replace(frame, image=image)
        self.freedom = 0.2 * np.array([np.exp(-r), frame.theta[..., 0]])
        axes, limits = tensor([[0.8, -0.6], [0.6, 0.8]]), tensor([[-0.4, -0.35], [0.45, 0.4]])
        mesh = Mesh(tensor([0.05, 0.0]), axes, tensor([0.2, 0.3]), limits, 10)
        envelope = 0.1 + torch.exp(-mesh.nodes.square().sum(1) / 0.1)
        likelihood = Likelihood.of(self.frame, LightSolver(self.frame, self.freedom, CPU), self.sky)
        mapping = Mapping.of(likelihood, SourcePlane(mesh, beta.mean(1), arcs + 0.01), self.macro)
        self.fit = Evidence(mapping, SourcePrior.of(mesh, PriorForm(kind, 0.2, 1.5, envelope)), 3.0)
        self.prior = MacroPrior.about(self.macro, 0.05, 0.15, 0.01)

    def seen(self, columns):
        """[pixel, n] from [cell, n]."""
        images = (self.sky.image(column) for column in columns.T)
        return np.array(
            [convolve2d(i, self.frame.psf, "same")[self.frame.usable] for i in images]
        ).T

    def covariance(self):
        """Of the data, [pixel, pixel]."""
        frame, reach = self.frame, len(self.frame.correlation) // 2
        lag = np.argwhere(frame.usable)[:, None] - np.argwhere(frame.usable) + reach + 30
        sigma = frame.sigma[frame.usable]
        noise = np.pad(frame.correlation, 30)[lag[..., 0], lag[..., 1]] * np.outer(sigma, sigma)
        light = self.freedom[:, frame.usable].T
        b = np.hstack([self.seen(self.fit.mapping.matrices[0].to_dense()), light])
        source = np.linalg.inv(self.fit.strength * self.fit.prior.precision.numpy())
        return noise + b @ block_diag(source, np.eye(2)) @ b.T


@pytest.mark.parametrize("kind", ["matern", "gradient", "curvature", "tikhonov"])
def test_the_evidence_is_the_gaussian_density_of_the_data(kind):
    problem = Problem(kind, np.ones((1, 1)))
    data = problem.frame.image[problem.frame.usable]
    expected = -2 * multivariate_normal(cov=problem.covariance()).logpdf(data)
    assert problem.fit.cost == pytest.approx(expected, abs=1e-6)


def test_the_evidence_holds_the_determinant_of_correlated_noise():
    problem = Problem()
    density = multivariate_normal(cov=problem.covariance())
    data = problem.frame.image[problem.frame.usable]
    assert problem.fit.cost == pytest.approx(-2 * density.logpdf(data), abs=0.5)


def test_a_halo_s_chi2_and_the_errors_are_those_of_dense_correlated_noise():
    problem = Problem()
    posterior = Posterior.of(Joint([problem.fit]), problem.prior)
    offset = problem.sky.rays[..., None] - tensor([[0.8, -0.2, 2.0], [0.1, 0.75, 1.0]])
    x = posterior.response(0.05 * torch.nn.functional.normalize(offset, dim=2))
    b, m, covariance = problem.seen(x), problem.seen(posterior.columns), problem.covariance()
    expected = (b * np.linalg.solve(covariance + m @ m.T, b)).sum(0)
    np.testing.assert_allclose(posterior.delta_chi2(x), expected, rtol=2e-3)
    projector = posterior.projector()
    np.testing.assert_allclose(projector.quadratic(x), expected, rtol=2e-3)
    np.testing.assert_allclose((x * projector.apply(x).values).sum(0), expected, rtol=2e-3)
    variance = np.linalg.inv(m.T @ np.linalg.solve(covariance, m) + np.eye(m.shape[1])).diagonal()
    width = problem.prior.width
    found = posterior.covariance.diagonal() / width**2
    np.testing.assert_allclose(found, variance[: len(width)], rtol=2e-3)


def test_no_change_of_the_macro_model_costs_more_than_its_prior():
    """However steeply its deflection varies within a cell."""
    problem = Problem()
    posterior, macro, theta = (
        Posterior.of(Joint([problem.fit]), problem.prior),
        problem.macro,
        problem.sky.rays,
    )
    alpha = macro.parameter_derivatives(theta) * problem.prior.width
    found = posterior.response(alpha)
    np.testing.assert_allclose(
        found, posterior.columns[:, : found.shape[1]], atol=1e-5 * found.abs().max()
    )
    assert (posterior.delta_chi2(found) < 1).all()


def test_two_bands_are_one_dense_problem_with_a_source_each():
    first, second = Problem(), Problem("gradient", np.ones((1, 1)), seed=1)
    posterior = Posterior.of(fit := Joint([first.fit, second.fit]), first.prior)
    offset = fit.rays[..., None] - tensor([[0.8, -0.2], [0.1, 0.75]])
    x = posterior.response(0.05 * torch.nn.functional.normalize(offset, dim=2))

    def seen(columns):
        parts = zip((first, second), columns.split(fit.sizes), strict=True)
        return np.vstack([problem.seen(rows) for problem, rows in parts])

    count = len(first.macro.names)
    own = [Posterior.of(Joint([each.fit]), first.prior).columns for each in (first, second)]
    macro = seen(torch.cat([each[:, :count] for each in own]))
    affine = seen(torch.block_diag(*(each[:, count:] for each in own)))
    covariance = block_diag(first.covariance(), second.covariance())
    covariance += macro @ macro.T + affine @ affine.T
    expected = (seen(x) * np.linalg.solve(covariance, seen(x))).sum(0)
    np.testing.assert_allclose(posterior.delta_chi2(x), expected, rtol=2e-3)
    np.testing.assert_allclose(posterior.projector().quadratic(x), expected, rtol=2e-3)


def test_the_score_is_the_slope_of_the_posterior():
    problem = Problem()
    macro, prior = problem.macro.with_values(t=1.05, e_cos=0.1, x0=0.0), problem.prior
    fit = Joint([problem.fit, Problem(seed=1).fit])

    def cost(step):
        return prior.cost(fit.moved(replace(macro, fiducial=macro.fiducial + step)))

    expected = tensor([(cost(-step) - cost(step)) / 4e-5 for step in 1e-5 * prior.width.diag()])
    assert (score(fit.moved(macro), prior) - expected).norm() < 1e-4 * expected.norm()


def test_the_evidence_ignores_a_shift_stretch_or_shear_of_the_source_plane():
    fit = Problem().fit
    beta = fit.mapping.beta @ tensor([[0.8, 0.1], [-0.05, 1.1]]) + tensor([0.3, -0.2])
    assert replace(fit, mapping=replace(fit.mapping, beta=beta)).cost == pytest.approx(fit.cost)


def test_the_best_strength_is_the_peak_of_the_evidence():
    fit = Problem().fit
    for start in (1e-3, 1e3):
        best = replace(fit, strength=start).at_best_strength()
        assert all(best.cost < replace(best, strength=f * best.strength).cost for f in (0.6, 1.6))


def test_a_drawn_source_is_scipy_s_spline_with_its_slopes():
    picture = np.random.default_rng(0).uniform(size=(12, 12))
    source = SplineSource.drawn(tensor(picture), 1.2, (0.3, -0.1)).shifted(0.1, 0.2)
    points = np.random.default_rng(1).uniform(-0.8, 0.8, (50, 2))
    spline = BSpline.basis_element(np.arange(-2, 3) * 0.1, extrapolate=False)
    lags = points.T[..., None] - (np.arange(12) - 5.5) * 0.1
    (x, y), (dx, dy) = (np.nan_to_num(spline(lags, order)) for order in (0, 1))
    beta = tensor(points + np.array([0.4, 0.1]))[:, None]
    expected = [((b @ picture) * a).sum(1) for a, b in ((x, y), (dx, y), (x, dy))]
    np.testing.assert_allclose([source.at(beta), *source.slopes(beta)[:, 0].T], expected, atol=1e-6)


@pytest.mark.parametrize(("cells", "supersampling"), [(21, 1), (20, 1), (41, 3), (40, 2)])
def test_a_kernel_on_whole_pixels_keeps_its_centre_and_its_width(cells, supersampling):
    def gaussian(count, step):
        y, x = (np.indices((count, count)) - (count - 1) / 2) * step
        values = np.exp(-((x - 0.4) ** 2 / 2.5 + (y + 0.2) ** 2 / 4))
        return values / values.sum()

    found = on_pixels(gaussian(cells, 1 / supersampling), supersampling)
    np.testing.assert_allclose(found, gaussian(len(found), 1), atol=0.015 * found.max())


@pytest.mark.parametrize("weights", [[[1.0]], [[0.56, 0.24], [0.14, 0.06]], np.ones((3, 3)) / 4])
def test_the_stamp_is_measured_through_holes_a_smooth_error_and_cosmic_rays(weights):
    rng = np.random.default_rng(0)
    noise = convolve2d(rng.standard_normal((160, 160)), weights, "valid")
    noise += 0.1 * np.sin(np.arange(len(noise)) / 25) + 50 * (rng.uniform(size=noise.shape) < 1e-3)
    found = measure_correlation(noise, rng.uniform(size=noise.shape) > 0.2)
    expected = correlate2d(weights, weights)
    found, expected = (np.pad(each, 3 - len(each) // 2) for each in (found, expected))
    np.testing.assert_allclose(found, expected, atol=0.06 * expected.max())


@pytest.mark.parametrize("seed", range(20))
def test_no_pattern_of_residuals_gives_a_stamp_without_variance(seed):
    rng = np.random.default_rng(seed)
    y, x = np.indices((30, 30))
    found = measure_correlation(np.cos(rng.uniform(0, 3) * x + rng.uniform(0, 3) * y), x >= 0)
    assert found.sum() >= found.max() > 0


@pytest.mark.parametrize("seed", range(3))
def test_a_noise_map_s_shape_is_mended_only_where_it_is_wrong(seed):
    rng, empty = np.random.default_rng(seed), np.ones((80, 80), dtype=bool)
    noise = convolve2d(rng.standard_normal((81, 81)), [[0.56, 0.24], [0.14, 0.06]], "valid")
    misfit = 5 * np.exp(-((np.indices(empty.shape) - 40) ** 2).sum(0) / 18)
    assert (uneven_level(noise + misfit, empty, empty) == 1).all()
    level = uneven_level(noise * np.where(np.arange(80) < 40, 1, 1.6), empty, empty)
    mean = np.sqrt((1 + 1.6**2) / 2)  # which the stamp takes up
    assert level[:, 50:].mean() == pytest.approx(1.6 / mean, rel=0.1)
    assert level.min() == 1 == np.median(level[:, :30])


def test_the_polar_errors_are_the_scatter_of_draws():
    macro, rng = MacroModel.from_polar(LENS, [4], "cartesian", CPU), np.random.default_rng(0)
    root = 1e-3 * tensor(rng.standard_normal((len(macro.names),) * 2))
    values, errors = parameters(macro, root @ root.T)
    steps = tensor(rng.standard_normal((2000, len(root)))) @ root.T
    draws = [replace(macro, fiducial=macro.fiducial + step).polar_values() for step in steps]
    for name in ("q", "phi", "gamma_ext", "phi_ext"):
        assert values[name] == pytest.approx(LENS[name])
        assert errors[name] == pytest.approx(np.std([each[name] for each in draws]), rel=0.06)
