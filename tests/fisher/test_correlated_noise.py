"""Results with correlated noise, against dense algebra with N⁻¹ in source space."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import torch

import ringfisher
from benchmarks.parts import Fiducial
from ringfisher.analysis.forecast.linearity import linear_limit
from ringfisher.analysis.forecast.subhalos import halo_chi2
from ringfisher.fisher.simulated import LinearProblem, SimulatedFit
from ringfisher.io.readers.correlation import adjacent_stamp
from ringfisher.io.settings.marginalization import PriorShape, Solver
from ringfisher.model.cosmology import Distances
from ringfisher.model.data.noise import PixelNoise
from ringfisher.model.data.psf import Psf
from ringfisher.model.haloes.haloes import Haloes
from ringfisher.model.response.kernels import SourceGrid
from ringfisher.model.response.linear import linearize
from ringfisher.model.response.response import ModeResponse
from ringfisher.model.response.scene import Scene, TracedLens
from tests import small_lens
from tests.small_lens import SLANTED, assert_close, dense_noise, galaxy, noise, on_grid

GRID = SourceGrid(20, 0.9, (0.04, -0.02))
DETECTOR = {"pixel_scale": 0.19, "pixels": 22, "subsamples": 2}
# W is approximate, by up to 3 % for the worst pattern and far less for a smooth one.
APPROXIMATION = 0.01


@cache
def scene(psf="blurred"):
    pixels, macro = small_lens.annulus_pixels(), small_lens.macro_model(**small_lens.LOPSIDED)
    lens = TracedLens.trace(macro, pixels, Psf(np.array(small_lens.PSFS[psf])))
    sigma = 0.01 * torch.exp(0.3 * noise(int(pixels.mask.sum())))
    light = torch.exp(-pixels.points()[pixels.mask].norm(dim=1, keepdim=True))
    picture = on_grid(galaxy, GRID).numpy()
    return Scene(lens, GRID, picture, 4, PixelNoise(pixels, sigma, SLANTED), extra_columns=light)


def with_stamp(scene, stamp):
    return replace(scene, noise=replace(scene.noise, correlation=stamp))


def dense_precision(scene, strength, free_position):
    """The precision of an image in its own units, with a Tikhonov source and M solved out."""
    _, response, sky = linearize(scene.simulator, scene.source)
    blur, mask = scene.traced.blur.to_dense(), scene.traced.detector.mask.numpy()
    inverse = torch.tensor(np.linalg.inv(dense_noise(mask, scene.noise.sigma.numpy(), SLANTED)))
    on_sky = [sky.to_dense(), response.on_sky(scene.traced.rays.macro_derivatives)] + [
        response.sensitivity.sum(1)
    ] * free_position
    design = torch.cat([blur @ torch.cat(on_sky, dim=1), scene.extra_columns], dim=1)
    normal = design.T @ inverse @ design
    normal.diagonal()[: GRID.size**2] += strength / GRID.size**2
    return inverse - inverse @ design @ torch.linalg.solve(normal, design.T @ inverse), response


def solved(scene, kind, strength):
    return SimulatedFit(LinearProblem.of([scene], PriorShape(kind=kind)), strength, Solver())


@pytest.mark.parametrize("psf", ["none", "blurred"])
def test_the_marginal_fisher_matrix_is_that_of_the_dense_inverse(psf):
    precision, response = dense_precision(scene(psf), 1e6, free_position=False)
    basis = small_lens.basis()
    modes = scene(psf).traced.blur @ ModeResponse(response, basis).columns(range(len(basis)))
    expected = modes.T @ precision @ modes

    def error(stamp):
        found = solved(with_stamp(scene(psf), stamp), "tikhonov", 1e6)
        fisher = found.mode_projector.marginal_fisher(
            found.problem.case.response.mode_columns(basis)
        )
        return ((fisher - expected) / expected.diag().outer(expected.diag()).sqrt()).abs().max()

    assert error(SLANTED) < APPROXIMATION
    assert min(error(np.ones((1, 1))), error(SLANTED[::-1])) > 5 * APPROXIMATION


@pytest.mark.parametrize("position", [(1.3, -0.7), (0.2, 1.5), (3.0, 2.0)])
def test_a_halo_s_chi2_is_that_of_the_dense_inverse_with_the_source_s_position_free(position):
    precision, response = dense_precision(scene(), 1e6, free_position=True)
    at, distances = torch.tensor([position]).double(), Distances(6.291, 1.188e11, 221.0)
    halo = Haloes.from_masses(at, np.array([1e9]), np.array([12.0]), distances)
    change = scene().traced.blur @ response.on_sky(halo.deflection(response.theta))
    found = solved(scene(), "tikhonov", 1e6)
    chi2 = halo_chi2(found.response, found.projector, halo, at)
    assert float(chi2) == pytest.approx(float(change @ precision @ change), rel=APPROXIMATION)


def test_the_graph_laplacian_stays_a_precision_although_whitening_is_signed():
    _, jacobian = scene("none").linearize()
    b = jacobian.instrument @ jacobian.sky.to_dense()
    fisher = b.T @ b
    lowest = [torch.linalg.eigvalsh(d.diag() - fisher)[0] for d in (jacobian.degree, fisher.sum(1))]
    assert lowest[0] > -1e-12 * fisher.max()
    assert lowest[1] < -1e-3 * fisher.max()  # as it would be with plain row sums


def test_k_is_sparse_for_white_noise_without_a_psf():
    white = with_stamp(scene("none"), np.ones((1, 1)))
    assert solved(white, "fgl", 1).problem.couplings[0].matrix.is_sparse_csr


def test_the_evidence_finds_the_strength_of_a_source_drawn_from_the_prior():
    problem = solved(scene(), "tikhonov", 1).problem
    sigma, optics, strength = problem.case.sigma.numpy(), scene().traced, 4e5
    root = np.linalg.cholesky(dense_noise(optics.detector.mask.numpy(), sigma, SLANTED))
    sources = noise(GRID.size**2, 20, seed=1) * GRID.size / strength**0.5
    images = optics.blur @ (linearize(scene().simulator, scene().source)[2] @ sources)
    images += torch.tensor(root) @ noise(len(root), 20, seed=2)
    white = solved(with_stamp(scene(), np.ones((1, 1))), "tikhonov", 1).problem
    right, wrong = (
        np.exp(np.mean([np.log(each.evidence_strength(image, 0)) for image in images.T]))
        for each in (problem, white)
    )
    assert right == pytest.approx(strength, rel=0.15)
    assert wrong != pytest.approx(strength, rel=0.15)


def test_the_linear_limit_does_not_depend_on_the_stamp_s_scale():
    louder = with_stamp(scene(), 9 * SLANTED)
    first, second = (linear_limit([each], each.linearize()[0]) for each in (scene(), louder))
    assert first == pytest.approx(second, rel=1e-9)


def test_a_case_gives_images_in_their_own_units_and_weighs_them_by_the_dense_inverse():
    def case(correlation):
        detector = DETECTOR | {"noise": {"sigma": 0.01, "correlation": correlation}}
        config = {"detector": detector | {"psf": {"fwhm": 0.3}}}
        return ringfisher.Case(config, resolution=20, source=scene().source.numpy())

    plain, correlated = case("none"), case(0.2)
    expected, found = (c.response_to(lambda x, y: (x * y, x * x)) for c in (plain, correlated))
    mask = np.isfinite(expected)
    assert_close(found[mask], expected[mask], 1e-12)
    image = noise(22, 22).numpy()
    covariance = dense_noise(mask, np.full(mask.sum(), 0.01), adjacent_stamp(0.2))
    chi2 = image[mask] @ np.linalg.solve(covariance, image[mask])
    assert correlated.transfer(1, image).fisher.item() == pytest.approx(chi2, rel=APPROXIMATION)


@pytest.mark.parametrize("kind", ["tikhonov", "gradient", "curvature", "matern", "fgl"])
def test_a_uniform_deflection_is_free_for_haloes_but_not_in_t_nor_under_fgl(kind):
    prior = {"kind": kind, "strengths": 1 if kind == "fgl" else 1e3}
    detector, source = DETECTOR | {"noise": {"sigma": 0.01}}, {"resolutions": 20}
    lens = Fiducial(scene().source.numpy(), detector=detector, prior=prior, source=source)
    found, response = SimulatedFit(lens.problem, lens.strength, Solver()), lens.linear.response
    alpha = torch.tensor([0.003, -0.001]).double().expand_as(response.theta)
    uniform = lens.linear.response.whiten(response.on_sky(alpha)[:, None])
    haloes, paper = (float(p.quadratic(uniform)) for p in (found.projector, found.mode_projector))
    assert paper > 1e-6 * uniform.square().sum()
    assert haloes == pytest.approx(paper if kind == "fgl" else 0, abs=1e-7 * paper)


@pytest.mark.parametrize("kind", ["gradient", "fgl"])
def test_a_position_that_the_scene_frees_is_free_in_t_too_and_is_not_taken_twice(kind):
    found = solved(replace(scene(), free_position=True), kind, 3)
    case = found.problem.case
    uniform, modes = case.position_columns(), case.response.mode_columns(small_lens.basis())
    assert (found.mode_projector.quadratic(uniform) < 1e-12 * uniform.square().sum(0)).all()
    assert_close(found.projector.quadratic(modes), found.mode_projector.quadratic(modes), 1e-8)
