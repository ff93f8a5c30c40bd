import numpy as np
import pytest
import torch
from scipy.signal import convolve2d

from ringfisher.io.readers.psf import gaussian
from ringfisher.model.data.cells import Cells
from ringfisher.model.data.frame import Frame
from ringfisher.model.data.pixels import PixelGrid
from ringfisher.model.data.psf import Psf
from tests.small_lens import CPU, assert_close, noise, optics

DETECTOR = PixelGrid(0.1, 3, noise(7, 10) > 0.3)
KERNELS = pytest.mark.parametrize(
    ("shape", "supersampling"),
    [((1, 1), 1), ((3, 3), 1), ((4, 4), 1), ((2, 5), 1), ((5, 5), 2), ((6, 3), 2), ((4, 7), 3)],
)


def kernel(shape):
    """Lopsided, with a hole and a negative value where there is room."""
    psf = noise(*shape, seed=3).abs()
    if psf.numel() > 1:
        psf[0, 0], psf[-1, 0] = 0, -0.1
    return psf / psf.sum()


@KERNELS
def test_the_blur_is_a_convolution_binned_to_the_pixels(shape, supersampling):
    psf, s = kernel(shape), supersampling
    cells, blur = optics(DETECTOR, psf, s)
    sky = noise(*cells.mask.shape, seed=1)
    binned = convolve2d(sky, psf, mode="valid").reshape(7, s, 10, s).mean(axis=(1, 3))
    expected = torch.tensor(binned)[DETECTOR.mask]
    assert_close(blur @ sky[cells.mask], expected, 1e-14)


@KERNELS
def test_light_is_displaced_by_the_centroid_of_the_kernel(shape, supersampling):
    psf = kernel(shape)
    cells, blur = optics(DETECTOR, psf, supersampling)
    y, x = (np.arange(n) - (n - 1) / 2 for n in shape)
    centroid = np.array([psf.sum(0).numpy() @ x, psf.sum(1).numpy() @ y]) * 0.1 / supersampling
    origin = blur @ cells.rays().mean(1)
    assert_close(origin, DETECTOR.points()[DETECTOR.mask].numpy() - centroid, 1e-14)
    assert cells.ray_spacing <= DETECTOR.ray_spacing * (1 + 1e-15)


@pytest.mark.parametrize("pixel_scale", [0.06, 0.03, 0.02])
def test_finer_pixels_under_the_same_psf_leave_the_resolution(pixel_scale):
    frame = Frame.blank(9, pixel_scale, Psf(gaussian(0.13, pixel_scale)), np.ones((1, 1)))
    assert frame.resolution == pytest.approx(0.06)


@pytest.mark.parametrize(("supersampling", "cells"), [(2, 15), (3, 21), (4, 29), (5, 35)])
def test_split_pixels_follow_a_psf_that_whole_ones_cannot(supersampling, cells):
    """A lopsided PSF of about one pixel's FWHM, and a knot of light no wider."""

    def psf(step, count):
        y, x = (np.indices((count, count)) - (count - 1) / 2) * step
        wings = 0.2 * np.exp(-((x - 0.6) ** 2 + (y + 0.3) ** 2) / 0.8)
        return (values := np.exp(-(x**2 / 0.4 + y**2 / 0.5)) + wings) / values.sum()

    def knot(theta):
        return np.exp(-((theta - [0.3, -0.2]) ** 2).sum(-1) / 0.4)

    fine = Frame.blank(11 * 9, 1 / 9, Psf(np.ones((1, 1))), np.ones((1, 1)))
    direct = convolve2d(knot(fine.theta), psf(1 / 9, 55), "same").reshape(11, 9, 11, 9).mean((1, 3))
    frame = Frame.blank(11, 1.0, Psf(psf(1 / supersampling, cells), supersampling), np.ones((1, 1)))

    def error(sharp):
        sky = Cells.of(frame, frame.usable, 3, CPU, sharp=sharp)
        image = frame.seen(sky.layers(torch.tensor(knot(sky.rays.numpy()).mean(1))))
        return abs(image - direct).max() / direct.max()

    assert error(True) < 0.005 < 0.03 < error(False)
