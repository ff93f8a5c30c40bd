"""Blobs and their lens against lenstronomy and differences, and what a sketch makes of an image."""

from dataclasses import replace
from functools import cache, partial

import numpy as np
import pytest
import torch
from lenstronomy.LightModel.light_model import LightModel
from scipy.special import logsumexp
from scipy.stats import multivariate_normal

from ringfisher.fit.start import blobs
from ringfisher.fit.start.binned import Binned
from ringfisher.fit.start.canvas import Canvas
from ringfisher.fit.start.colours import Palette
from ringfisher.fit.start.expectation import ISOTHERMAL
from ringfisher.fit.start.foreground import separate
from ringfisher.fit.start.growth import NONE, begun, grown
from ringfisher.fit.start.isothermal import Isothermal
from ringfisher.fit.start.sketch import COSTS, Sketch
from ringfisher.io.readers.psf import gaussian
from ringfisher.model.data.frame import Frame
from ringfisher.model.data.noise import white
from ringfisher.model.data.psf import Psf
from ringfisher.model.mass.macro import macro_model
from tests.small_lens import CPU

BLOB = np.array([0.1, -0.2, 0.2, -0.1, np.log(0.3), np.log(1.7), 0.5])
POINTS = np.random.default_rng(0).normal(0, 0.5, (200, 2)) @ [1, 1j]
# Of a double, and of a galaxy that touches its outer image.
SOURCE, GALAXY = 0.3, 1.25 + 0.75j


def sphere(radius):
    return macro_model({"x0": 0, "y0": 0, "einstein_radius": radius, "t": 1}, ISOTHERMAL)


@cache
def canvas(source=SOURCE, galaxy=GALAXY):
    """Through a sphere of 1″, in closed form. The lens's own light is gone."""
    frame = Frame.blank(44, 0.1, Psf(gaussian(0.2, 0.1)), white())
    z = frame.theta @ [1, 1j]
    sky = 60 * np.exp(-abs(z - galaxy) / 0.08)
    if source:
        sky += 60 * np.exp(-abs(z - np.sign(z) - source) / 0.07)
    noise = np.random.default_rng(0).standard_normal(sky.shape)
    found = separate(replace(frame, image=frame.blur(sky) + noise), np.zeros((0, 4)), CPU)
    return Canvas.of(
        Binned.of(found, 1, np.zeros(2), True, partial(Palette([]).fluxes, (0, 0)), CPU)
    )


def sketched(radius):
    sketch = begun(canvas(), sphere(radius), [abs(canvas().places - 1.3).argmin()])
    while (more := grown(sketch)) is not sketch:
        sketch = more
    return sketch


def test_a_blob_is_lenstronomy_s_sersic():
    (x, y, e1, e2), (radius, n, flux) = BLOB[:4], np.exp(BLOB[4:])
    shape = {"center_x": x, "center_y": y, "e1": e1, "e2": e2, "n_sersic": n}
    sized = {"R_sersic": radius / np.sqrt(1 - e1**2 - e2**2), "amp": flux / radius**2}
    theirs = LightModel(["SERSIC_ELLIPSE"]).surface_brightness(
        POINTS.real, POINTS.imag, [shape | sized]
    )
    # Its b is 1.9992 n − 0.3271.
    np.testing.assert_allclose(blobs.brightness(BLOB, POINTS, 0), theirs, rtol=0.015)


def test_a_blob_s_slopes_are_its_differences():
    ahead, behind = (
        np.array([blobs.brightness(BLOB + step, POINTS, 0.02) for step in sign * np.eye(7)])
        for sign in (1e-6, -1e-6)
    )
    np.testing.assert_allclose(blobs.slopes(BLOB, POINTS, 0.02), (ahead - behind) / 2e-6, atol=1e-4)


def test_the_start_s_lens_traces_as_the_fit_s_does():
    stated = {"x0": 0.1, "y0": -0.05, "einstein_radius": 1.2, "t": 1, "q": 0.7, "phi": 0.4}
    beside = [{"x0": 1.0, "y0": 0.7, "einstein_radius": 0.2}]
    mass = Isothermal(macro_model(stated | {"gamma_ext": 0.1, "phi_ext": 1}, ISOTHERMAL, beside))
    values = mass.each("value") + 0.03
    expected = mass.at(values).trace(torch.view_as_real(torch.tensor(POINTS))).numpy() @ [1, 1j]
    found = mass.beta(values[None], POINTS)[0] + mass.shift(values)
    outside = abs(POINTS - complex(*values[:2])) > 0.1  # their cores differ
    np.testing.assert_allclose(found[outside], expected[outside], atol=2e-3)


def test_a_sketch_s_normal_equations_are_those_of_differences():
    sketch = sketched(1.05)
    moved = (sketch.at(sketch.vector + step).model for step in 1e-6 * np.eye(len(sketch.vector)))
    columns = (np.array(list(moved)) - sketch.model) / 1e-6
    expected = columns @ canvas().unabsorbed(columns.T)
    scale = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
    np.testing.assert_allclose(sketch.normal[0] / scale, expected / scale, atol=0.1)


def test_a_sketch_s_cost_is_its_evidence_by_importance_sampling():
    alone, first = canvas(None), blobs.round_blob(GALAXY, 0.13) + np.log(0.2) * np.eye(7)[-1]
    sketch = Sketch.of(alone, sphere(1.1), NONE, first[None]).climbed().climbed()
    mean, width = (each[-7:] for each in sketch.prior)
    covariance = np.linalg.inv(sketch.normal[0][-7:, -7:] + np.diag(width**-2))
    proposal = multivariate_normal(sketch.neighbours[0], 1.5 * covariance, seed=0)
    draws = proposal.rvs(600)
    left = alone.data - alone.seen(sketch.unlensed(draws))
    chi2 = (left.T * alone.unabsorbed(left.T)).sum(0)
    weights = multivariate_normal(mean, width**2).logpdf(draws) - proposal.logpdf(draws) - chi2 / 2
    expected = -2 * (logsumexp(weights) - np.log(len(draws)))
    assert sketch.cost - COSTS[1] == pytest.approx(expected, abs=1.5)


def test_one_blob_draws_both_images_and_the_galaxy_beside_them_is_a_neighbour():
    sketch = sketched(1.1)
    assert sketch.lens.einstein_radius == pytest.approx(1, abs=0.05)
    (source,), (neighbour,) = sketch.sources, sketch.neighbours
    assert abs(complex(*neighbour[:2]) - GALAXY) < 0.03 and abs(source[0] - SOURCE) < 0.06


def test_a_galaxy_that_was_first_taken_for_the_source_becomes_a_neighbour():
    own = canvas(galaxy=1.3 - 1.35j)
    sketch = begun(own, sphere(1.0), [abs(own.places - (1.3 - 1.35j)).argmin()])
    arc = blobs.round_blob(SOURCE, 0.1) + np.log(0.1) * (np.arange(7) == blobs.FLUX)
    sketch = grown(replace(sketch, sources=np.vstack([sketch.sources, arc])).climbed())
    assert abs(sketch.sources[:, :2] @ [1, 1j] - SOURCE).max() < 0.15
    assert abs(sketch.neighbours[:, :2] @ [1, 1j] - (1.3 - 1.35j)).min() < 0.03


def test_a_lens_that_is_too_small_to_pair_the_images_costs_more():
    small = sketched(0.45)
    assert small.lens.einstein_radius < 0.8 and small.cost > sketched(1.1).cost + 20


@pytest.mark.parametrize("adjacent", [0, 0.45])
def test_the_canvas_marginalises_the_sky_whatever_the_noise_s_correlation(adjacent):
    image, stamp = canvas().image, np.outer(*[[adjacent, 1, adjacent]] * 2)
    frame = replace(image.likelihood.frame, correlation=stamp)
    drawn = Canvas.of(replace(image, likelihood=replace(image.likelihood, frame=frame)))
    level = np.median(frame.sigma) * drawn.weights
    assert level @ drawn.unabsorbed(level) < 1  # a third of its prior's width
