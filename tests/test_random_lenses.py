import numpy as np
import pytest
import torch
from astropy.io import fits
from lenstronomy.LightModel.light_model import LightModel
from scipy.signal import convolve2d

from benchmarks.random_lenses import RAYS, RandomLens
from ringfisher.io.settings.lenses import Macro
from ringfisher.model.haloes import nfw
from ringfisher.model.mass.macro import macro_model

SMALL = {"pixels": 50, "pixel_scale": 0.1}


def drawn_by_us(lens, halo=None):
    """The arcs up to a factor, from our own deflections."""
    side = lens.pixels + len(lens.psf) - 1
    axis = (np.arange(side * RAYS) - (side * RAYS - 1) / 2) * lens.pixel_scale / RAYS
    theta = torch.tensor(np.stack(np.meshgrid(axis, axis), -1).reshape(-1, 2))
    macro = macro_model(lens.truth, Macro(multipoles=()))
    beta = theta - macro.deflection(theta)
    if sphere := lens.satellite:
        offset = theta - theta.new_tensor([sphere["x"], sphere["y"]])
        beta -= sphere["einstein_radius"] * offset / offset.norm(dim=1, keepdim=True)
    if halo:
        offset = theta - theta.new_tensor(halo[:2])
        beta -= halo[2] * nfw.mean_convergence(offset.norm(dim=1, keepdim=True) / halo[3]) * offset
    model = LightModel(["SERSIC_ELLIPSE"] * len(lens.source))
    fine = model.surface_brightness(*beta.numpy().T, lens.source)
    return convolve2d(fine.reshape(side, RAYS, side, RAYS).mean((1, 3)), lens.psf, "valid")


@pytest.mark.parametrize(("seed", "satellite"), [(0, False), (1, True)])
def test_the_truth_and_a_halo_are_in_our_conventions(seed, satellite):
    lens = RandomLens.draw(seed, satellite=satellite, **SMALL)
    ours = drawn_by_us(lens)
    factor = lens.arcs.sum() / ours.sum()
    np.testing.assert_allclose(lens.arcs, factor * ours, atol=1e-6 * lens.arcs.max())
    halo = (0.9, -0.5, 0.03, 0.3)
    change = factor * (drawn_by_us(lens, halo) - ours)
    np.testing.assert_allclose(lens.halo_change(*halo), change, atol=1e-4 * abs(change).max())


def test_the_noise_map_is_right_for_sums_and_too_high_for_pixels():
    lens = RandomLens.draw(3, pixels=160)
    noise = (lens.image - lens.arcs - lens.lens_light) / lens.sigma
    assert noise.var() == pytest.approx((lens.resampling**2).sum(), rel=0.05)
    assert noise.var() < 0.6
    over_lags = (noise[1:-1, 1:-1] * convolve2d(noise, np.ones((3, 3)), "valid")).mean()
    assert over_lags == pytest.approx(1, abs=0.07)


@pytest.mark.parametrize(("seed", "low", "high"), [(4, 300, 1000), (5, 60, 150)])
def test_the_parity_of_a_seed_sets_the_signal_to_noise(seed, low, high):
    lens = RandomLens.draw(seed, **SMALL)
    assert low < np.linalg.norm(lens.arcs / lens.sigma) < high
    assert lens.high == (low == 300)


def test_a_quarter_of_the_seeds_hide_the_stated_share_of_the_ring():
    lenses = [RandomLens.draw(seed) for seed in range(32)]
    assert [lens.high for lens in lenses if lens.mask.any()] == [True, False] * 4
    circle = np.exp(1j * np.linspace(0, 2 * np.pi, 1000))
    for lens in lenses:
        p = lens.truth
        ring = (p["x0"] + 1j * p["y0"] + p["einstein_radius"] * circle) / lens.pixel_scale
        y, x = np.rint(np.array([ring.imag, ring.real]) + (lens.pixels - 1) / 2).astype(int)
        assert lens.mask[y, x].mean() == pytest.approx(lens.masked_share, abs=0.02)
    assert {round(lens.hint / lens.truth["einstein_radius"], 6) for lens in lenses} == {0.93, 1.07}


def test_a_seed_writes_the_same_observation_each_time(tmp_path):
    files = RandomLens.draw(6, **SMALL).write(tmp_path / "lens")["observation"]
    again = RandomLens.draw(6, **SMALL)
    arrays = {"image": again.image, "noise": again.sigma, "psf": again.psf, "mask": again.mask}
    for name, array in arrays.items():
        np.testing.assert_array_equal(fits.getdata(files[name]), array)
    assert RandomLens.draw(6, satellite=True).truth == again.truth
