"""The algebra of a fit, against dense matrices in data space."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.interpolate import BSpline
from scipy.linalg import block_diag
from scipy.signal import convolve2d, correlate2d
from scipy.stats import multivariate_normal

from ringfisher.fisher.further_light import FurtherLight
from ringfisher.fisher.likelihood import Likelihood
from ringfisher.fisher.solvers.source_space import Evidence
from ringfisher.fit.noise import measure_correlation, uneven_level
from ringfisher.fit.observed import ObservedFit
from ringfisher.io.settings.lenses import Macro
from ringfisher.model.caches import knowing
from ringfisher.model.data.cells import Cells
from ringfisher.model.data.frame import Frame
from ringfisher.model.data.psf import Psf, resampled
from ringfisher.model.light.mesh import Mesh, SplineSource
from ringfisher.model.light.source import Smoothness, Source
from ringfisher.model.light.unlensed import Blob, Misalignment
from ringfisher.model.mass.macro import macro_model

CPU = torch.device("cpu")
LENS = {"x0": 0.03, "y0": -0.02, "einstein_radius": 0.8, "t": 1.1, "q": 0.7, "phi": 0.4}
LENS |= {"gamma_ext": 0.05, "phi_ext": -0.3, "a_4": 0.01}
STAMP = np.outer([0.15, 0.7, 0.15], [0.1, 0.8, 0.1])


def tensor(values):
    return torch.tensor(values, dtype=torch.float64)


class Problem:
    """A frame that is not square, with holes, a lopsided PSF, joined pixels and a warped mesh.

    Under a supersampled PSF, some of its pixels are split.
    """

    def __init__(self, kind="matern", stamp=STAMP, seed=0, sources=1, supersampling=1):
        rng, shape = np.random.default_rng(seed), (25, 28)
        psf = rng.uniform(size=(3, 5)) ** 3
        usable, sigma = rng.uniform(size=shape) > 0.1, rng.uniform(0.08, 0.12, shape)
        psf = Psf(psf / psf.sum(), supersampling)
        self.frame = frame = Frame(np.zeros(shape), sigma, usable, 0.1, psf, stamp)
        self.macro = macro_model(LENS, Macro(multipoles=4), centre_width=0.05 / 0.8)
        r = frame.distance()
        self.sky = Cells.of(frame, (r > 0.4) & (r < 1.25), 2, CPU, r > 1, abs(r - 0.8) < 0.1)
        beta = self.macro.trace(self.sky.rays)
        arcs = torch.exp(-(beta - tensor([0.08, 0.03])).square().sum(-1) / 0.03).mean(1)
        image = frame.seen(self.sky.layers(arcs)) + sigma * rng.standard_normal(shape)
        self.frame = replace(frame, image=image)
        self.freedom = 0.2 * np.array([np.exp(-r), frame.theta[..., 0]])
        axes, limits = tensor([[0.8, -0.6], [0.6, 0.8]]), tensor([[-0.4, -0.35], [0.45, 0.4]])
        parts = []
        for index in range(sources):
            mesh = Mesh(tensor([0.05, 0.2 * index]), axes, tensor([0.2, 0.3]), limits, 10 - index)
            envelope = 0.1 + torch.exp(-mesh.nodes.square().sum(1) / 0.1)
            weight, smoothness = arcs ** (1 + index) + 0.01, Smoothness(mesh, kind, 0.2, 1.5)
            parts.append(Source(beta.mean(1), weight, smoothness, envelope, 0, 3.0 * 5**index))
        likelihood = Likelihood(self.frame, [Misalignment(self.freedom)], self.sky)
        self.evidence = Evidence(likelihood, parts, self.macro)
        self.fit = ObservedFit([self.evidence])

    def seen(self, columns):
        """[pixel, n] from [cell, n]."""

        def image(layers):
            pairs = zip(layers, self.frame.psf.layers, strict=False)
            return sum(convolve2d(layer, kernel, "same") for layer, kernel in pairs)

        return np.array([image(self.sky.layers(x))[self.frame.usable] for x in columns.T]).T

    def covariance(self):
        """Of the data, [pixel, pixel]."""
        frame, reach = self.frame, len(self.frame.correlation) // 2
        lag = np.argwhere(frame.usable)[:, None] - np.argwhere(frame.usable) + reach + 30
        sigma = frame.sigma[frame.usable]
        noise = np.pad(frame.correlation, 30)[lag[..., 0], lag[..., 1]] * np.outer(sigma, sigma)
        light = self.freedom[:, frame.usable].T
        b = np.hstack([self.seen(self.design()), light])
        sources = (np.linalg.inv(source.precision.numpy()) for source in self.evidence.sources)
        return noise + b @ block_diag(*sources, np.eye(2)) @ b.T

    def design(self):
        """L [cell, node], one spline at a time."""
        beta, columns = self.macro.trace(self.sky.rays), []
        for picture in self.evidence.pictures:
            units = torch.eye(len(picture.values), dtype=torch.float64)
            columns += [replace(picture, values=unit).at(beta) for unit in units]
        return torch.stack(columns, dim=1)


PARTS = pytest.mark.parametrize("parts", [{}, {"sources": 2}, {"supersampling": 2}], ids=str)


@pytest.mark.parametrize(
    "parts",
    [{"kind": kind} for kind in ("matern", "gradient", "curvature", "tikhonov")]
    + [{"sources": 2}, {"supersampling": 3}],
    ids=str,
)
def test_the_evidence_is_the_gaussian_density_of_the_data(parts):
    problem = Problem(stamp=np.ones((1, 1)), **parts)
    data, covariance = problem.frame.image[problem.frame.usable], problem.covariance()
    expected = -2 * multivariate_normal(cov=covariance).logpdf(data)
    assert problem.fit.cost == pytest.approx(expected, abs=1e-6)
    m = problem.seen(problem.fit.projector.columns)
    expected = np.linalg.slogdet(2 * np.pi * (covariance + m @ m.T))[1]
    assert float(problem.fit.projector.log_determinant()) == pytest.approx(expected, abs=1e-6)


@PARTS
def test_a_masked_cell_has_no_information_and_never_less(parts):
    problem = Problem(**parts)
    frame = replace(problem.frame, usable=problem.frame.theta[..., 0] < 0)
    likelihood = replace(problem.evidence.likelihood, frame=frame)
    fit = ObservedFit([replace(problem.evidence, likelihood=likelihood)])
    information, hidden = fit.cell_information, fit.theta[:, 0, 0] > 0.7
    assert information.min() >= 0 and information[hidden].max() < 1e-20 * information.max()


def test_the_evidence_holds_the_determinant_of_correlated_noise():
    problem = Problem()
    density = multivariate_normal(cov=problem.covariance())
    data = problem.frame.image[problem.frame.usable]
    assert problem.fit.cost == pytest.approx(-2 * density.logpdf(data), abs=0.5)


@PARTS
def test_a_halo_s_chi2_and_the_errors_are_those_of_dense_correlated_noise(parts):
    problem = Problem(**parts)
    fit, offset = (
        problem.fit,
        problem.sky.rays[..., None] - tensor([[0.8, -0.2, 2.0], [0.1, 0.75, 1.0]]),
    )
    x = fit.response(alpha := 0.05 * torch.nn.functional.normalize(offset, dim=2))
    b, m, covariance = problem.seen(x), problem.seen(fit.projector.columns), problem.covariance()
    expected = (b * np.linalg.solve(covariance + m @ m.T, b)).sum(0)
    np.testing.assert_allclose(fit.delta_chi2(alpha), expected, rtol=2e-3)
    projector = fit.for_many()
    np.testing.assert_allclose(projector.quadratic(x), expected, rtol=2e-3)
    np.testing.assert_allclose((x * (projector @ x)).sum(0), expected, rtol=2e-3)
    draws = fit.projector.sample(np.random.default_rng(0), 2000)
    np.testing.assert_allclose((x.T @ draws).var(1), expected, rtol=0.1)
    variance = np.linalg.inv(m.T @ np.linalg.solve(covariance, m) + np.eye(m.shape[1])).diagonal()
    width = fit.lens.each("width")
    np.testing.assert_allclose(
        fit.covariance.diagonal() / width**2, variance[: len(width)], rtol=2e-3
    )


def test_no_change_of_the_macro_model_costs_more_than_its_prior():
    """However steeply its deflection varies within a cell."""
    fit = Problem().fit
    alpha = fit.lens.derivatives(fit.theta) * tensor(fit.lens.each("width"))
    found = fit.response(alpha)
    columns = fit.projector.columns[:, : found.shape[1]]
    np.testing.assert_allclose(found, columns, atol=1e-5 * found.abs().max())
    assert (fit.delta_chi2(alpha) < 1).all()


def test_two_bands_are_one_dense_problem_with_a_source_each():
    first, second = Problem(), Problem("gradient", np.ones((1, 1)), seed=1)
    fit = ObservedFit([first.evidence, second.evidence])
    offset = fit.theta[..., None] - tensor([[0.8, -0.2], [0.1, 0.75]])
    x = fit.response(alpha := 0.05 * torch.nn.functional.normalize(offset, dim=2))

    def seen(columns):
        parts = zip((first, second), columns.split(fit.solver.sizes), strict=True)
        return np.vstack([problem.seen(rows) for problem, rows in parts])

    count = len(first.macro.parameters)
    own = [each.fit.projector.columns for each in (first, second)]
    macro = seen(torch.cat([each[:, :count] for each in own]))
    affine = seen(torch.block_diag(*(each[:, count:] for each in own)))
    covariance = block_diag(first.covariance(), second.covariance())
    covariance += macro @ macro.T + affine @ affine.T
    expected = (seen(x) * np.linalg.solve(covariance, seen(x))).sum(0)
    np.testing.assert_allclose(fit.delta_chi2(alpha), expected, rtol=2e-3)
    np.testing.assert_allclose(fit.for_many().quadratic(x), expected, rtol=2e-3)


@PARTS
def test_the_gradient_is_the_slope_of_the_posterior(parts):
    problem = Problem(**parts)
    lens = problem.macro.with_values(t=1.05, e_cos=0.1, x0=0.0)
    fit = ObservedFit([problem.evidence, Problem(seed=1).evidence])

    def cost(step):
        return fit.moved(lens.at(lens.values + step)).cost

    expected = [(cost(-step) - cost(step)) / 4e-5 for step in 1e-5 * np.diag(lens.each("width"))]
    assert np.linalg.norm(fit.moved(lens).gradient - expected) < 1e-4 * np.linalg.norm(expected)


@pytest.mark.parametrize("mode", [torch.no_grad, torch.inference_mode])
def test_the_gradient_is_the_same_where_the_caller_has_switched_autograd_off(mode):
    with mode():
        found = Problem().fit.gradient
    np.testing.assert_allclose(found, Problem().fit.gradient, rtol=1e-8, atol=1e-8)


def test_the_evidence_ignores_a_shift_stretch_or_shear_of_the_source_plane():
    fit = Problem().evidence
    beta = fit.mapping.beta @ tensor([[0.8, 0.1], [-0.05, 1.1]]) + tensor([0.3, -0.2])
    moved = knowing(replace(fit), mapping=replace(fit.mapping, beta=beta))
    assert float(moved.cost) == pytest.approx(float(fit.cost))


@pytest.mark.parametrize("sources", [1, 2])
def test_the_best_strength_is_the_peak_of_the_evidence(sources):
    def scaled(fit, factor):
        first, *others = fit.sources
        return fit.with_priors([replace(first, strength=factor * first.strength), *others])

    for start in (1e-3, 1e3):
        best = scaled(Problem(sources=sources).evidence, start).at_best_strengths()
        flat = 1e-6 * (sources - 1)  # where the other source can do without this one
        assert all(best.cost < scaled(best, factor).cost + flat for factor in (0.6, 1.6))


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

    found = resampled(gaussian(cells, 1 / supersampling), supersampling)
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
    macro, rng = macro_model(LENS, Macro(multipoles=4)), np.random.default_rng(0)
    root = 1e-3 * rng.standard_normal((len(macro.values),) * 2)
    found, steps = macro.estimates(root @ root.T), rng.standard_normal((2000, len(root))) @ root.T
    draws = [macro.at(macro.values + step).estimates(0 * root) for step in steps]
    for name in ("q", "phi", "gamma_ext", "phi_ext"):
        assert found[name][0] == pytest.approx(LENS[name])
        assert found[name][1] == pytest.approx(np.std([each[name][0] for each in draws]), rel=0.06)


@PARTS
def test_further_light_gains_what_it_adds_to_the_density_of_the_data(parts):
    problem = Problem(stamp=np.ones((1, 1)), **parts)
    frame, evidence, scales = problem.frame, problem.evidence, np.array([0.5, 0, 2])
    blobs = [Blob(np.array(place)) for place in ((0.7, 0.3), (0, 0), (-1.0, 0.5))]
    further = FurtherLight.of(evidence.likelihood.solver, blobs).beside(evidence)
    images = [scale * blob.images(frame) for scale, blob in zip(scales, blobs, strict=True)]
    columns, data = np.concatenate(images)[:, frame.usable].T, frame.image[frame.usable]
    before, after = (
        multivariate_normal(cov=problem.covariance() + more).logpdf(data)
        for more in (0, columns @ columns.T)
    )
    assert further.gain(scales)[0] == pytest.approx(2 * (after - before), abs=1e-6)


@PARTS
def test_light_that_is_added_by_an_update_gives_the_same_evidence_on_any_cells(parts):
    evidence, more = Problem(**parts).evidence, [Blob(np.array([0.7, 0.3]))]
    old = evidence.likelihood
    kept = torch.arange(len(old.cells.rays)) % 7 > 0
    sources = [replace(s, anchor=s.anchor[kept], weight=s.weight[kept]) for s in evidence.sources]
    afresh = Likelihood(old.frame, [*old.light, *more], old.cells.only(kept))
    updated, expected = (
        float(Evidence(each, sources, evidence.lens).cost)
        for each in (old.with_light(more).on(kept), afresh)
    )
    assert updated == pytest.approx(expected, abs=1e-6)
