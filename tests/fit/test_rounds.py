"""Rounds of a fit whose model has more parts than the settings yet ask for."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from ringfisher.fit.band import Band
from ringfisher.fit.observed import Framing
from ringfisher.fit.quality import Quality
from ringfisher.fit.residuals import doubled
from ringfisher.fit.rounds import fit_round
from ringfisher.io.readers.psf import gaussian
from ringfisher.io.settings.lenses import FitChoices
from ringfisher.model import accuracy, mock
from ringfisher.model.data.frame import Frame
from ringfisher.model.data.noise import white
from ringfisher.model.data.psf import Psf
from ringfisher.model.light.arcs import Arcs
from ringfisher.model.light.mesh import SplineSource
from ringfisher.model.mass.power_law import SLOPES
from tests.fit.test_evidence import Problem
from tests.small_lens import macro_model


def test_two_sources_each_keep_their_own_light():
    truth = macro_model((), einstein_radius=1.0, q=0.7, phi=0.4)
    y, x = np.indices((32, 32)) - 15.5
    blob = torch.tensor(np.exp(-(x**2 + y**2) / 30))
    sources = [SplineSource.drawn(blob, 0.5, place) for place in ((0.1, 0.0), (-0.45, 0.3))]
    sources[1] = sources[1].scaled(0.5)
    blank = Frame.blank(44, 0.1, Psf(gaussian(0.2, 0.1)), white())
    arcs = [Arcs.drawn(blank, truth, source, 3).image for source in sources]
    rng = np.random.default_rng(0)
    frame = mock.observed(blank, sum(arcs), lambda light: 0 * light + 0.01, rng)
    start = truth.with_values(einstein_radius=1.02, gamma_cos=0.02)
    bands = [Band.first(frame, start, sources, np.zeros((0, 4)))]
    choices = FitChoices(reconstruction={"resolution": 16})
    for plan in (accuracy.MIDDLE, accuracy.FINE):
        bands = (fit := fit_round(bands, choices, plan)).bands
    radius, error = fit.lens.estimates(fit.covariance)["einstein_radius"]
    assert abs(radius - 1) < 3 * error < 0.015
    for found, expected in zip(bands[0].lensed, arcs, strict=True):
        assert np.linalg.norm(found.image - expected) < 0.1 * np.linalg.norm(expected)
    assert not list(Quality(replace(fit, framing=Framing(radii=(0.3, 2.0)))).faults())


@pytest.mark.parametrize("bound", SLOPES)
def test_a_slope_that_is_held_at_its_bound_makes_a_fit_poor(bound):
    fit = replace(Problem().fit, framing=Framing(radii=(0.4, 1.25)))
    wide = fit.lens.changed(lambda each: replace(each, width=1.0))

    def is_odd(t):
        moved = fit.moved(wide.with_values(t=t))
        band = Band.first(Problem().frame, moved.lens, fit.evidence[0].pictures, np.zeros((0, 4)))
        return any(
            "for a galaxy (t = " in f for f in Quality(replace(moved, before=[band])).faults()
        )

    assert is_odd(bound) and not is_odd(0.99 * bound + 0.01)


def test_an_isothermal_sphere_shows_twice_what_has_an_image_clear_of_its_core():
    frame = Frame.blank(60, 0.1, Psf(gaussian(0.2, 0.1)), white())
    gap = abs(frame.distance() - 1) - (1 - accuracy.CORE * frame.resolution)
    found = doubled(frame, macro_model((), einstein_radius=1.0))
    assert found[gap < -0.1].all() and not found[gap > 0.1].any()


@pytest.mark.parametrize(("offset", "poor"), [(0.5, False), (1.1, True)])
def test_a_source_with_only_its_edge_behind_the_lens_makes_a_fit_poor(offset, poor):
    lens, (y, x) = macro_model((), einstein_radius=1.0), np.indices((32, 32)) - 15.5
    source = SplineSource.drawn(torch.tensor(np.exp(-(x**2 + y**2) / 50)), 1.4, (offset, 0.0))
    blank, rng = Frame.blank(56, 0.1, Psf(gaussian(0.2, 0.1)), white()), np.random.default_rng(0)
    arcs = Arcs.drawn(blank, lens, source, 2).image
    frame = mock.observed(blank, arcs, lambda light: 0 * light + 0.003, rng)
    first, choices = Band.first(frame, lens, [source], np.zeros((0, 4))), FitChoices()
    fit = fit_round([first], choices, accuracy.COARSE._replace(tolerance=None))
    faults = " ".join(Quality(replace(fit, framing=Framing(radii=(0.3, 2.7)))).faults())
    assert ("Most of the source is seen only once" in faults) == poor
