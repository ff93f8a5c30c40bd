"""Seeded mocks with an archive's troubles, and galaxies that only look like lenses.

lenstronomy traces them on a grid four times as fine as the pixels, and the PSF is applied there.
Sources are galaxies of the Hubble eXtreme Deep Field (NASA, ESA and the HUDF09 team), as
scikit-image ships it. Lengths are in arcsec, and images in units of the sky's σ.
"""

import math
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from lenstronomy.LensModel.lens_model import LensModel
from lenstronomy.LightModel.light_model import LightModel
from lenstronomy.Util import param_util
from scipy import ndimage, signal
from skimage.data import hubble_deep_field

from benchmarks.random_lenses import RandomLens, ellipse, sersic

FINE = 4
# Pixels' size and number, and the PSF's FWHM. The first is undersampled, as WFPC2's is.
CAMERAS = (0.1, 64, 0.12), (0.1, 64, 0.19), (0.07, 84, 0.13)
LOOKALIKES = ("ring", "arms", "neighbours")


@dataclass(frozen=True)
class Mock:
    image: np.ndarray
    sigma: np.ndarray  # as the file gives it
    psf: np.ndarray
    pixel_scale: float
    truth: dict[str, float]
    neighbours: list[tuple[float, float, float]]  # x, y and Einstein radius
    troubles: list[str]

    def write(self, folder: Path) -> dict[str, Any]:
        """Writes the files, and returns an entry of `lenses` with no hint."""
        folder.mkdir(parents=True, exist_ok=True)
        arrays = {"image": self.image, "noise": self.sigma, "psf": self.psf}
        for name, array in arrays.items():
            fits.writeto(folder / f"{name}.fits", array, overwrite=True)
        files = {name: folder / f"{name}.fits" for name in arrays}
        return {"observation": files | {"pixel_scale": self.pixel_scale}}


def troubled(seed: int, lensed: bool = True) -> Mock:
    """If it is not `lensed`, the galaxy has each of `LOOKALIKES` in turn."""
    rng = np.random.default_rng([seed, 7, lensed])
    scale, pixels, fwhm = CAMERAS[rng.integers(len(CAMERAS))]
    truth = RandomLens.draw(seed).truth | dict(
        zip(("x0", "y0"), rng.normal(0, 0.15, 2), strict=True)
    )
    radius, centre = truth["einstein_radius"], complex(truth["x0"], truth["y0"])
    axis = (np.arange(pixels * FINE) - (pixels * FINE - 1) / 2) * scale / FINE
    z, psf = axis + 1j * axis[:, None], _psf(fwhm * FINE / scale)
    troubles, kind = ["undersampled"] * (fwhm < 1.5 * scale), LOOKALIKES[seed % len(LOOKALIKES)]

    def seen(sky: np.ndarray) -> np.ndarray:
        return _binned(signal.fftconvolve(sky, psf, "same"))

    def scaled(sky: np.ndarray, least: float, most: float) -> np.ndarray:
        """To a total S/N in that range."""
        image = seen(sky)
        return image * math.exp(rng.uniform(*np.log([least, most]))) / np.linalg.norm(image)

    is_disc = rng.random() < 0.35
    image = galaxy = scaled(_galaxy(rng, z, truth, is_disc), 500, 3000)
    troubles += ["disc"] * is_disc
    neighbours = []
    for _ in range(rng.integers(2, 5) if not lensed and kind == "neighbours" else rng.integers(3)):
        place = centre + radius * rng.uniform(0.6, 2.2) * np.exp(1j * rng.uniform(0, math.tau))
        share = math.exp(rng.uniform(*np.log([0.004, 0.12])))
        shape = ellipse(place.real, place.imag, rng.uniform(0.45, 1), rng.uniform(0, math.pi))
        light = seen(_light(z, [sersic(1, 0.7 * share**0.4, rng.uniform(1, 4), shape)]))
        image = image + light * share * galaxy.sum() / light.sum()
        mass = radius * share**0.5 * rng.uniform(0.3, 1) * (rng.random() < 0.5)
        neighbours.append((place.real, place.imag, mass))
        troubles.append("neighbour with mass" if mass else "neighbour")
    if lensed:
        image = image + scaled(
            real_source(rng, _traced(z, truth, neighbours) - centre, radius), 70, 500
        )
    elif kind != "neighbours":
        image = image + scaled(_ring_or_arms(rng, z - centre, radius, kind), 70, 500)
        troubles.append(kind)
    # The light at which its shot noise equals the sky's noise.
    sigma = np.sqrt(1 + image.clip(min=0) / rng.uniform(15, 100))
    image = image + sigma * rng.standard_normal(image.shape)
    if rng.random() < 0.3:
        image = image + _cosmic_rays(rng, pixels)
        troubles.append("cosmic rays")
    if rng.random() < 0.3:
        sigma = np.ones_like(sigma)
        troubles.append("no shot noise in the map")
    given = _binned(ndimage.uniform_filter(psf, 2)[1:, 1:])  # a star in the middle of a pixel
    return Mock(image, sigma, given / given.sum(), scale, truth, neighbours, troubles)


def _binned(fine: np.ndarray) -> np.ndarray:
    return fine.reshape(len(fine) // FINE, FINE, -1, FINE).mean((1, 3))


def _psf(fwhm: float) -> np.ndarray:
    """Moffat's, of that width in fine cells, over 15 pixels."""
    y, x = np.indices((15 * FINE + 1,) * 2) - 15 * FINE / 2
    return (1 + (x**2 + y**2) / fwhm**2 * 4 * (2 ** (1 / 3) - 1)) ** -3


def _light(z: np.ndarray, profiles: list[dict[str, float]]) -> np.ndarray:
    model = LightModel(["SERSIC_ELLIPSE"] * len(profiles))
    return model.surface_brightness(z.real.ravel(), z.imag.ravel(), profiles).reshape(z.shape)


def _galaxy(
    rng: np.random.Generator, z: np.ndarray, truth: dict[str, float], is_disc: bool
) -> np.ndarray:
    """A bulge and an envelope; or a bulge, and a disc with a bar and a lane of dust."""
    place, phi = (truth["x0"], truth["y0"]), rng.normal(truth["phi"], 0.15)
    q = min(rng.normal(truth["q"], 0.07), 0.99)
    light = _light(
        z, [sersic(1, rng.uniform(0.3, 0.7), rng.uniform(2.5, 4), ellipse(*place, q, phi))]
    )
    if not is_disc:
        shape = ellipse(*place, q, rng.normal(phi, 0.15))
        return light + _light(z, [sersic(1.5, rng.uniform(1.3, 2.5), rng.uniform(1, 2), shape)])
    disc = sersic(1, rng.uniform(0.7, 1.3), 1, ellipse(*place, rng.uniform(0.2, 0.6), phi))
    bar = sersic(0.1, rng.uniform(0.2, 0.4), 0.5, ellipse(*place, 0.3, phi + rng.normal(0, 0.5)))
    across = ((z - complex(*place)) * np.exp(-1j * phi)).imag
    dust = 1 - rng.uniform(0, 0.2) * np.exp(-(((across - 0.15) / 0.1) ** 2))
    return (light + _light(z, [disc, bar])) * dust


def _traced(
    z: np.ndarray, truth: dict[str, float], neighbours: list[tuple[float, float, float]]
) -> np.ndarray:
    """β, less the neighbours' pull on the galaxy's centre."""
    x0, y0 = truth["x0"], truth["y0"]
    gamma1, gamma2 = param_util.shear_polar2cartesian(truth["phi_ext"], truth["gamma_ext"])
    galaxy = {"theta_E": truth["einstein_radius"], "gamma": 1 + truth["t"]}
    parts = [
        ("EPL", galaxy | ellipse(x0, y0, truth["q"], truth["phi"])),
        ("SHEAR", {"gamma1": gamma1, "gamma2": gamma2, "ra_0": x0, "dec_0": y0}),
        *(("SIS", {"theta_E": r, "center_x": x, "center_y": y}) for x, y, r in neighbours),
    ]
    kinds, values = map(list, zip(*parts, strict=True))
    x, y = LensModel(kinds).ray_shooting(z.real.ravel(), z.imag.ravel(), values)
    pull = sum(r * np.sign(complex(x0 - a, y0 - b)) for a, b, r in neighbours)
    return (x + 1j * y).reshape(z.shape) + pull


@cache
def _real_galaxies() -> list[np.ndarray]:
    """The largest, each on 61 × 61 pixels and tapered."""
    field = (hubble_deep_field().mean(2) / 255) ** 2
    smooth = ndimage.gaussian_filter(field, 6)
    peaks = np.argwhere((smooth == ndimage.maximum_filter(smooth, 41))[30:-30, 30:-30])
    taper = np.exp(-((np.hypot(*(np.indices((61, 61)) - 30)) / 22) ** 6))
    brightest = sorted(peaks.tolist(), key=lambda p: -smooth[p[0] + 30, p[1] + 30])[:40]
    cut = (field[y : y + 61, x : x + 61] - np.median(field) for y, x in brightest)
    return [each.clip(min=0) * taper for each in cut]


def real_source(rng: np.random.Generator, beta: np.ndarray, radius: float) -> np.ndarray:
    """At β_x + iβ_y from the centre of a lens of that Einstein `radius`."""
    galaxies = _real_galaxies()
    place, turn = np.exp(1j * rng.uniform(0, math.tau, 2))
    on = (beta - place * radius * rng.uniform(0, 0.45)) * turn / rng.uniform(0.008, 0.02)
    picture = galaxies[rng.integers(len(galaxies))]
    return ndimage.map_coordinates(picture, [on.imag + 30, on.real + 30], order=1)


def _ring_or_arms(rng: np.random.Generator, z: np.ndarray, radius: float, kind: str) -> np.ndarray:
    """Inclined, with a gradient and with knots of young stars."""
    turned = z * np.exp(1j * rng.uniform(0, math.pi))
    face_on = (turned.real + 1j * turned.imag / rng.uniform(0.6, 1)) / radius
    r, angle = abs(face_on), np.angle(face_on)
    if kind == "ring":
        light = np.exp(-0.5 * ((r - 1) / rng.uniform(0.06, 0.18)) ** 2)
    else:
        phase = 2 * (angle - np.log(r + 0.01) / math.tan(rng.uniform(0.2, 0.45)))
        light = np.exp(2 * np.cos(phase) - 0.5 * (np.log(r + 0.01) / 0.35) ** 2) / (r + 0.3)
    knots = ndimage.gaussian_filter(rng.standard_normal(z.shape), rng.uniform(3, 8))
    tilt = rng.uniform(0, 0.3) * np.cos(angle - rng.uniform(0, math.tau))
    return light * np.exp(rng.uniform(0.1, 0.6) * knots / knots.std() + tilt)


def _cosmic_rays(rng: np.random.Generator, pixels: int) -> np.ndarray:
    """Hot pixels, and tracks of up to six."""
    hits = np.zeros((pixels, pixels))
    for _ in range(rng.integers(3, 15)):
        start, way = complex(*rng.uniform(0, pixels, 2)), np.exp(1j * rng.uniform(0, math.tau))
        track = start + way * np.arange(rng.integers(1, 7))
        y, x = (np.round(part).astype(int) % pixels for part in (track.imag, track.real))
        hits[y, x] = math.exp(rng.uniform(*np.log([15, 500]))) * rng.uniform(0.5, 1.5, len(x))
    return hits
