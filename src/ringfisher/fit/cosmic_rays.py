"""Cosmic rays, and hot and blank pixels: what is sharper than any sky can be through the PSF."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import binary_dilation, grey_dilation, label, median, median_filter

from ringfisher.io.readers.observation import Observation
from ringfisher.io.readers.observed_lens import ObservedLens
from ringfisher.model.data.frame import Frame

# The true PSF may be this many times as peaked as the one that is given.
SHARPER = 1.5
# In σ: the excess that marks a pixel, and the light that marks one beside it.
EXCESS, BESIDE = 5.0, 3.0
# In pixels, the side of the square whose median is the light around.
AROUND = 7
# The share of that light which counts as noise, for a galaxy's curvature and for any shot noise
# that the map lacks.
UNEVEN = 0.1
# In σ: no sky falls from the second to the first all around a hole, within one pixel.
DARK, BRIGHT = 3.0, 30.0
LARGEST_HOLE = 200  # pixels


def without_cosmic_rays(lens: ObservedLens) -> ObservedLens:
    """With them masked in every band."""
    if lens.data.interferometer:
        return lens

    def masked(data: Observation) -> Observation:
        usable = data.usable & ~blanks(Frame.of(data))
        usable &= ~cosmic_rays(replace(Frame.of(data), usable=usable))
        image, sigma = np.where(usable, data.image, 0), np.where(usable, data.sigma, 1)
        return replace(data, image=image, sigma=sigma, usable=usable)

    return replace(lens, data=masked(lens.data), others=tuple(map(masked, lens.others)))


def blanks(data: Frame) -> np.ndarray:
    """[y, x] the holes in bright light, where a pipeline has zeroed saturated or dead pixels."""
    holes = label(data.usable & (data.image < DARK * data.sigma), np.ones((3, 3)))[0]
    # The sky itself is a hole, whose rim is every hot pixel.
    holes *= np.bincount(holes.ravel())[holes] <= LARGEST_HOLE
    rims = grey_dilation(holes, 3) * (data.usable & (holes == 0))
    if not len(seen := np.unique(rims[rims > 0])):
        return np.zeros_like(data.usable)
    return np.isin(holes, seen[median(data.image / data.sigma, rims, seen) > BRIGHT])


def cosmic_rays(data: Frame) -> np.ndarray:
    """[y, x] the pixels that are hit.

    Along a row or a column, a pixel over the sum of its two neighbours is at most what
    it is for a star in its middle. A track breaks that bound across itself, and no galaxy does.
    """
    psf = np.pad(data.psf.on_pixels, 1)
    filled = np.where(data.usable, data.image, np.median(data.image[data.usable]))
    around = median_filter(filled, AROUND, mode="nearest")
    light = filled - around
    # A mask may hide the rest of a star.
    padded = np.pad(np.where(data.usable, light.clip(min=0), np.inf), 1, constant_values=np.inf)
    # A map that was made from the image has the hit's own shot noise in it.
    sigma = median_filter(np.where(data.usable, data.sigma, data.sigma.max()), 3, mode="nearest")
    sigma = np.hypot(sigma, UNEVEN * (around - np.median(around)))
    hit, peak = np.zeros_like(data.usable), np.unravel_index(psf.argmax(), psf.shape)
    for step in ((0, 1), (1, 0)):
        of_star = sum(np.roll(psf, np.multiply(s, step), (0, 1))[peak] for s in (-1, 1))
        bound = SHARPER * psf[peak] / max(of_star, 1e-9)
        sides = sum(np.roll(padded, np.multiply(s, step), (0, 1))[1:-1, 1:-1] for s in (-1, 1))
        hit |= light - bound * sides > EXCESS * sigma
    return data.usable & binary_dilation(hit, np.ones((3, 3)), 1, light > BESIDE * sigma)
