"""Simulated bands and arrays, through the library: against dense matrices and direct sums."""

import numpy as np
import pytest
import torch
from scipy.linalg import block_diag

import ringfisher
from ringfisher.case import basis_of, scenes_of
from ringfisher.fisher.priors import source_prior
from ringfisher.model.mass.macro import macro_model
from tests.small_lens import CPU

BANDS = {
    "sharp": {"pixel_scale": 0.25, "pixels": 17, "noise": {"sigma": 0.1, "correlation": 0.2}},
    "wide": {"pixel_scale": 0.35, "pixels": 12, "noise": {"sigma": 0.03}, "psf": {"fwhm": 0.4}},
}


def configure(detector, kind="fgl"):
    return ringfisher.load_config(
        device="cpu",
        detector=detector,
        lenses={"a": {"x0": 0.2, "q": 0.8}},
        annulus={"r_in": 0.9, "m_max": 6, "n_max": 2},
        source={"resolutions": 16},
        prior={"kind": kind},
    )


def scenes(config):
    return scenes_of(
        config, macro_model(dict(config.lenses["a"].parameters), config.macro), 16, CPU
    )


@pytest.mark.parametrize("kind", ["fgl", "gradient"])
def test_bands_share_the_lens_and_each_has_its_own_source_and_offset(kind):
    config, strength = configure({"bands": BANDS}, kind), 0.3
    basis, blocks, cases = basis_of(config.annulus, 0.25, CPU), [], []
    for scene in scenes(config):
        case, jacobian = scene.linearize()
        k = source_prior(config.prior.shape(kind), scene.grid, jacobian).coupling().matrix
        k, one, gamma = k.to_dense().numpy(), np.eye(len(k)), kind == "fgl"
        blocks.append(
            strength
            * (one - gamma * k)
            @ np.linalg.inv(strength * one + (1 - gamma * strength) * k)
        )
        cases.append(case)
    q, j = block_diag(*blocks), np.vstack([case.response.mode_columns(basis) for case in cases])
    offset = np.vstack([np.zeros((len(blocks[0]), 2)), cases[1].offset_columns()])
    flat = block_diag(*(case.constant_source for case in cases))[:, : 2 * (kind == "gradient")]
    m = np.linalg.qr(np.hstack([np.vstack([case.macro_columns for case in cases]), offset, flat]))[
        0
    ]
    left = q - q @ m @ np.linalg.solve(m.T @ q @ m, m.T @ q)
    expected = np.sqrt((j * (left @ j)).sum(0) / (j * j).sum(0))
    both = ringfisher.Case(config)
    one, many = both.transfer(strength), both.transfer([strength, *range(1, 10)])
    np.testing.assert_allclose([one.transfer[0], many.transfer[0]], [expected] * 2, atol=1e-6)
    assert many.effective_parameters[0] == pytest.approx(float(one.effective_parameters[0]))
    with pytest.raises(ringfisher.RingfisherError, match="one image"):
        both.transfer(1, np.ones((17, 17)))


def test_an_offset_moves_the_image():
    config = configure({"pixel_scale": 0.1, "pixels": 44, "psf": {"fwhm": 0.5}})
    case = scenes(config)[0].linearize()[0]
    image, moved = case.picture(case.image).numpy(), case.picture(case.offset_columns().T).numpy()
    expected = -np.array(np.gradient(image, 0.1)[::-1])
    known = np.isfinite(expected + moved)
    assert np.linalg.norm((moved - expected)[known]) < 0.1 * np.linalg.norm(expected[known])


@pytest.mark.slow
def test_an_array_s_information_is_that_of_its_visibilities(tmp_path):
    rng, arcsec = np.random.default_rng(0), np.pi / 648_000
    (u, v), weight = rng.uniform(-2e5, 2e5, (2, 400)), rng.uniform(1, 2, 400)
    np.savez(tmp_path / "uv.npz", u=u, v=v, weight=weight)
    array = {"file": tmp_path / "uv.npz", "source_flux": 0.005, "rms": 2e-5, "primary_beam": 6}
    config = configure({"pixel_scale": 0.08, "pixels": 52, "visibilities": array})
    (scene,) = scenes(config)
    response = scene.linearize()[0].response
    x, y = response.theta.flatten(0, 1).numpy().T
    jansky = 0.005 * 0.08**2 / (float(scene.source.mean()) * scene.grid.width**2)
    waves = np.exp(-2j * np.pi * arcsec * (np.outer(u, x) + np.outer(v, y)))
    waves *= (
        jansky * 0.5 ** (4 * (x**2 + y**2) / 36) * (weight / weight.sum())[:, None] ** 0.5 / 2e-5
    )
    basis = basis_of(config.annulus, 0.08, CPU)
    found = ringfisher.Case(config).transfer(1).fisher.values
    for mode in (0, 9, 20):
        alpha = basis.deflection(torch.eye(len(basis)).double()[mode], response.theta.flatten(0, 1))
        change = (response.sensitivity.flatten(0, 1) * alpha).sum(1).numpy()
        assert found[mode] == pytest.approx((abs(waves @ change) ** 2).sum(), rel=0.01)
    with pytest.raises(ringfisher.RingfisherError, match=r"needs pixels of at most 0\.1"):
        ringfisher.Case(configure({"pixel_scale": 0.2, "pixels": 22, "visibilities": array}))
