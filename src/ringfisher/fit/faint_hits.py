"""Hot pixels and cosmic rays that show only once the galaxy and the arcs are taken away.

On an arc, one would pass for a halo. Resampling has often shared it among a few pixels, and leaves
the noise so smooth that it stands out far more than its height in σ would say.
"""

import itertools
from dataclasses import replace

import numpy as np
from scipy import fft
from scipy.ndimage import binary_dilation, maximum_filter

from ringfisher.fit.band import Band
from ringfisher.fit.cosmic_rays import BESIDE, EXCESS, SHARPER
from ringfisher.fit.noise import with_core_error
from ringfisher.model.data.frame import Frame
from ringfisher.model.data.noise import floored

# In pixels, the height and width of each kind of hit.
SHAPES = (1, 1), (1, 2), (2, 1), (2, 2), (1, 3), (3, 1)
# By which a hit must fit better than a star: in σ, and as a factor, since no star is a Gaussian.
CLEARLY, MARGIN = 3.0, 1.05
# The share of the arcs by which a wrong PSF, or a halo, may leave a residual that is as sharp.
MISDRAWN = 0.3
# In pixels: half the side of a template, and room for the transforms to wrap.
REACH = 4


def without_faint_hits(band: Band) -> Band:
    if (frame := band.frame).interferometer:
        return band
    hit = faint_hits(replace(with_core_error(frame, band.galaxy), image=band.residual), band.arcs)
    return replace(band, frame=replace(frame, usable=frame.usable & ~hit)) if hit.any() else band


def faint_hits(left: Frame, arcs: np.ndarray) -> np.ndarray:
    """[y, x] where a hit stands out of the image `left`, and fits clearly better than any star.

    `arcs` [y, x] is the lensed light that has been taken from it.
    """
    values = np.where(left.usable, left.image / left.sigma, 0)
    shape = [max(n + 2 * REACH, len(floored(left.correlation))) for n in values.shape]
    rho = fft.fftshift(floored(left.correlation))
    spectrum, weighted = abs(fft.fft2(rho, shape)), fft.fft2(values, shape)

    def matched(template: np.ndarray) -> np.ndarray:
        """[y, x] tᵀN⁻¹d / √(tᵀN⁻¹t), with the `template`'s middle on each pixel."""
        own = fft.fft2(template, shape)
        score = np.roll(fft.ifft2(own.conj() * weighted / spectrum).real, (REACH, REACH), (0, 1))
        norm = np.mean(abs(own) ** 2 / spectrum) ** 0.5
        return np.asarray(score[: len(values), : values.shape[1]].clip(min=0) / norm)

    # N⁻¹ rings about a bright star, so a hit must outdo the stars beside it too.
    star = maximum_filter(np.max([matched(each) for each in _stars(left)], 0), 2 * REACH - 1)
    least = np.maximum(EXCESS, np.hypot(MARGIN * star, CLEARLY))
    noise = left.sigma * left.correlation.max() ** 0.5
    lit = left.usable & (left.image > np.maximum(BESIDE * noise, MISDRAWN * arcs))
    hit = np.zeros_like(lit)
    for height, width in SHAPES:
        box = np.zeros((2 * REACH + 1,) * 2, dtype=bool)
        box[REACH : REACH + height, REACH : REACH + width] = True
        hit |= binary_dilation(matched(box) > least, box)
    return np.asarray(binary_dilation(hit & lit, np.ones((3, 3)), 1, lit))


def _stars(frame: Frame) -> list[np.ndarray]:
    """Gaussians like the PSF's core, and `SHARPER` ones, on a pixel's middle, edges and corner."""
    psf = np.pad(frame.psf.on_pixels, 1)
    y, x = np.unravel_index(psf.argmax(), psf.shape)
    sides = np.array([psf[y - 1 : y + 2 : 2, x], psf[y, x - 1 : x + 2 : 2]])
    falls, lags = (sides.mean(1) / psf[y, x]).clip(min=1e-3), np.arange(-REACH, REACH + 1)
    return [
        np.outer(*falls[:, None] ** (power * (lags - np.array(place)[:, None]) ** 2))
        for power in (1, SHARPER)
        for place in itertools.product((0, 0.5), repeat=2)
    ]
