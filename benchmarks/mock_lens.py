"""A noisy image made by lenstronomy: q = 0.7, shear, lens light and an asymmetric PSF."""

from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from lenstronomy.Data.imaging_data import ImageData
from lenstronomy.Data.psf import PSF
from lenstronomy.ImSim.image_model import ImageModel
from lenstronomy.LensModel.lens_model import LensModel
from lenstronomy.LightModel.light_model import LightModel
from lenstronomy.Util import param_util, simulation_util

TRUTH = {"x0": 0.03, "y0": -0.02, "einstein_radius": 1.0, "t": 1.0, "q": 0.7, "phi": 0.5}
TRUTH |= {"gamma_ext": 0.05, "phi_ext": -0.4}
SOURCE = [
    {"amp": 6.0, "sigma": 0.11, "e1": 0.15, "e2": -0.1, "center_x": 0.06, "center_y": 0.03},
    {"amp": 1.2, "sigma": 0.05, "e1": 0.0, "e2": 0.1, "center_x": -0.04, "center_y": 0.11},
    {"amp": 0.8, "sigma": 0.045, "e1": -0.1, "e2": 0.0, "center_x": 0.16, "center_y": -0.06},
]
LIGHT = [{"amp": 25.0, "R_sersic": 0.7, "n_sersic": 3.0, "e1": 0.08, "e2": 0.1}]
SOURCE_MODEL = LightModel(["GAUSSIAN_ELLIPSE"] * len(SOURCE))


def asymmetric_psf(cells: int, step: float) -> np.ndarray:
    """A tilted core with a companion, on cells of `step` arcsec."""
    y, x = (np.indices((cells, cells)) - (cells - 1) / 2) * step
    psf = np.exp(-(x**2 / 0.008 + y**2 / 0.012 + x * y / 0.015))
    psf += 0.25 * np.exp(-((x - 0.12) ** 2 + (y + 0.06) ** 2) / 0.01)
    return psf / psf.sum()


def source_brightness(size: int, width: float) -> np.ndarray:
    """[y, x] per arcsec², on a grid about the origin."""
    axis = (np.arange(size) - (size - 1) / 2) * width / size
    x, y = np.meshgrid(axis, axis)
    return SOURCE_MODEL.surface_brightness(x.ravel(), y.ravel(), SOURCE).reshape(size, size)


def render(
    pixels: int,
    pixel_scale: float,
    psf: np.ndarray,
    supersampling: int = 1,
    lens_light: bool = True,
) -> np.ndarray:
    """[y, x] per pixel, without noise."""
    data = ImageData(**simulation_util.data_configure_simple(pixels, pixel_scale, 1, 1))
    kernel = PSF("PIXEL", kernel_point_source=psf, point_source_supersampling_factor=supersampling)
    numerics: dict[str, Any] = {"supersampling_factor": 5}
    if supersampling > 1:
        numerics = {"supersampling_factor": supersampling, "supersampling_convolution": True}
        numerics["supersampling_kernel_size"] = None
    model = ImageModel(
        data,
        kernel,
        LensModel(["EPL", "SHEAR"]),
        SOURCE_MODEL,
        LightModel(["SERSIC_ELLIPSE"]),
        kwargs_numerics=numerics,
    )
    e1, e2 = param_util.phi_q2_ellipticity(TRUTH["phi"], TRUTH["q"])
    gamma1, gamma2 = param_util.shear_polar2cartesian(TRUTH["phi_ext"], TRUTH["gamma_ext"])
    centre = {"center_x": TRUTH["x0"], "center_y": TRUTH["y0"]}
    mass = [
        {
            "theta_E": TRUTH["einstein_radius"],
            "gamma": 1 + TRUTH["t"],
            "e1": e1,
            "e2": e2,
            **centre,
        },
        {"gamma1": gamma1, "gamma2": gamma2, "ra_0": TRUTH["x0"], "dec_0": TRUTH["y0"]},
    ]
    return model.image(mass, SOURCE, [LIGHT[0] | centre], lens_light_add=lens_light)


def write_observation(
    folder: Path, pixels: int, pixel_scale: float, noise: float, seed: int
) -> dict[str, Any]:
    """Writes the files, and returns an entry of `lenses` that starts 5 % off.

    `noise` is the sky's, per arcsec² of a pixel.
    """
    psf = asymmetric_psf(2 * round(0.3 / pixel_scale) + 1, pixel_scale)
    clean = render(pixels, pixel_scale, psf)
    sigma = noise * pixel_scale**2 * np.sqrt(1 + clean / (100 * noise * pixel_scale**2))
    image = clean + sigma * np.random.default_rng(seed).standard_normal(clean.shape)
    files = {"image": image, "noise": sigma, "psf": psf}
    for name, array in files.items():
        fits.writeto(folder / f"{name}.fits", array)
    start = {
        name: value * (0.95 if i % 2 else 1.05) for i, (name, value) in enumerate(TRUTH.items())
    }
    observation = {name: folder / f"{name}.fits" for name in files} | {"pixel_scale": pixel_scale}
    return start | {"observation": observation, "redshifts": {"lens": 0.5, "source": 1.0}}
