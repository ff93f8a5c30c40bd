"""A source's flux, size and magnification, against closed forms and against other lenses' fits."""

import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import torch

from ringfisher.fit.band import Band
from ringfisher.fit.rounds import fit_round
from ringfisher.fit.unlensed_source import fluxes_and_radii, unlensed_sources
from ringfisher.io.readers.psf import gaussian
from ringfisher.io.settings.lenses import FitChoices
from ringfisher.model import accuracy, mock
from ringfisher.model.data.frame import Frame
from ringfisher.model.data.noise import white
from ringfisher.model.data.psf import Psf
from ringfisher.model.light.arcs import Arcs
from ringfisher.model.light.mesh import Mesh, SplineSource, homogeneous
from tests.fit.test_evidence import tensor
from tests.small_lens import macro_model

WIDTH, OFFSET = 0.07, 0.3
HALF_LIGHT = WIDTH * math.sqrt(2 * math.log(2))


@pytest.mark.parametrize("stretch", [[[0, 0], [0, 0]], [[0.3, 0.2], [-0.1, -0.2]]], ids=str)
@pytest.mark.parametrize("affine", [[[1, 0], [0, 1], [0, 0]], [[0.9, 0.3], [0.1, 1.2], [0.1, 0]]])
def test_a_gaussian_has_its_flux_and_radius_however_its_mesh_is_warped(affine, stretch):
    axes, limits = tensor([[0.8, -0.6], [0.6, 0.8]]), tensor([[-0.6, -0.6], [0.7, 0.6]])
    mesh, affine = Mesh(tensor([0.1, 0]), axes, tensor([0.1, 0.15]), limits, 48), tensor(affine)
    warp = tensor(np.eye(2)) + tensor(stretch)
    beta = (mesh.nodes - affine[2]) @ affine[:2].inverse() @ warp.T.inverse()
    assert torch.allclose(homogeneous(beta @ warp.T) @ affine, mesh.nodes)
    values = 3 * torch.exp(-(beta - tensor([0.03, 0.02])).square().sum(1) / (2 * WIDTH**2))
    found = fluxes_and_radii(SplineSource(mesh, affine, values), values[:, None], tensor([stretch]))
    flux = 3 * math.tau * WIDTH**2 * float(warp.det()) * (1 - np.trace(stretch))  # to first order
    assert found[:, 0].tolist() == pytest.approx([flux, HALF_LIGHT], rel=0.025)


@cache
def fitted():
    """Ever fainter bands of a Gaussian behind an isothermal sphere. The last shows nothing."""
    truth, axis = macro_model((), einstein_radius=1.0), (np.arange(64) - 31.5) / 100
    blob = tensor(np.exp(-(axis**2 + axis[:, None] ** 2) / (2 * WIDTH**2)))
    source = SplineSource.drawn(blob, 0.64, (OFFSET, 0.0))
    blank, rng = Frame.blank(50, 0.07, Psf(gaussian(0.12, 0.07)), white()), np.random.default_rng(0)
    arcs, bands = Arcs.drawn(blank, truth, source, 3).image, []
    for sigma in (0.01, 0.2, 0.6, 30):
        frame = mock.observed(blank, arcs, lambda light, sigma=sigma: 0 * light + sigma, rng)
        guide = 8 * arcs if bands else None
        bands.append(replace(Band.first(frame, truth, [source], np.zeros((0, 4))), guide=guide))
    for plan in (accuracy.MIDDLE, accuracy.FINE):
        bands = (fit := fit_round(bands, FitChoices(reconstruction={"resolution": 20}), plan)).bands
    return fit


def test_each_band_s_source_is_right_within_its_errors():
    # A point at β is magnified by 2θ_E/β, and the Gaussian's mean of 1/β has this series.
    truth = {"magnification": 2 / OFFSET * (1 + (WIDTH / OFFSET) ** 2 / 2)}
    truth["half_light_radius"] = HALF_LIGHT
    *bands, dark = unlensed_sources(fitted())
    assert np.isnan(list(dark.values())).all()
    for band in bands:
        for name, value in truth.items():
            assert abs(band[name] - value) < min(2.5 * band[f"{name}_error"], 0.15 * value)
    # The faintest that shows has an S/N of 8.
    assert 1 / 8 < bands[-1]["magnification_error"] / truth["magnification"] < 1 / 4


def test_the_errors_are_those_of_the_lens_and_those_with_the_lens_held():
    fit = fitted()

    def held(step):
        lens = fit.lens.at(fit.lens.values + step).changed(lambda p: replace(p, width=1e-6))
        return unlensed_sources(fit.moved(lens))[0]

    free, still = unlensed_sources(fit)[0], held(0)
    moved = [held(step) for step in np.linalg.cholesky(fit.covariance).T]
    for name in ("magnification", "half_light_radius"):
        by_lens, rest = math.hypot(*(m[name] - still[name] for m in moved)), still[f"{name}_error"]
        assert by_lens > rest
        assert free[f"{name}_error"] == pytest.approx(math.hypot(by_lens, rest), rel=0.2)
