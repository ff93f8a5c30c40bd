"""`ringfisher init --example`: mock observations and their table, to try an analysis on."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from astropy.io import fits

from ringfisher.analysis.search.mock import correlated_noise
from ringfisher.analysis.survey.simulation import de_vaucouleurs
from ringfisher.fit.model import lensed
from ringfisher.io.readers.correlation import read_correlation
from ringfisher.io.readers.psf import gaussian
from ringfisher.io.settings.lenses import MacroParameters
from ringfisher.io.settings.source import Source
from ringfisher.model.data.frame import Frame
from ringfisher.model.light.mesh import SplineSource
from ringfisher.model.light.picture import source_picture
from ringfisher.model.light.resampling import resample
from ringfisher.model.mass.halo import PerturbedModel, Perturber
from ringfisher.model.mass.macro import MacroModel

PIXELS, PIXEL_SCALE, FWHM, CORRELATION = 64, 0.08, 0.18, 0.2
SOURCE_PIXELS, SOURCE_WIDTH = 32, 0.8
# In electrons: the source's peak and the sky in a pixel, and the whole of the galaxy.
SOURCE, SKY, GALAXY = 5e3, 1e3, 2e6


class Example(NamedTuple):
    lens: MacroParameters
    source: tuple[float, float]  # arcsec
    halo: tuple[float, float, float, float] | None = None  # x, y, κ_s and θ_s of an NFW halo


LENSES = {
    "quad": Example(MacroParameters(einstein_radius=1.2, q=0.7, phi=0.5), (0.05, -0.03)),
    "double": Example(MacroParameters(einstein_radius=1.0, q=0.85, phi=2.0), (0.3, 0.15)),
    "lumpy": Example(
        MacroParameters(einstein_radius=1.3, q=0.8, gamma_ext=0.04),
        (-0.12, 0.08),
        (-1.0, 0.95, 0.12, 0.15),
    ),
}
FILES = ("image", "noise", "psf")


def write_example(folder: Path) -> None:
    """Into a new `folder`, as lenses.csv and a folder of FITS files for each row."""
    folder.mkdir()
    rows = [f"name,z_lens,z_source,pixel_scale,einstein_radius,{','.join(FILES)}"]
    for seed, (name, example) in enumerate(LENSES.items()):
        (folder / name).mkdir()
        for kind, values in zip(FILES, _observed(example, seed), strict=True):
            fits.writeto(folder / name / f"{kind}.fits", values)
        paths = ",".join(f"{name}/{kind}.fits" for kind in FILES)
        rows.append(f"{name},0.5,1.5,{PIXEL_SCALE},{example.lens.einstein_radius},{paths}")
    (folder / "lenses.csv").write_text("\n".join(rows) + "\n", encoding="utf-8")


def _observed(example: Example, seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    ones, lens, psf = np.ones((PIXELS, PIXELS)), example.lens, gaussian(FWHM, PIXEL_SCALE)
    frame = Frame(ones, ones, ones > 0, PIXEL_SCALE, psf, read_correlation(CORRELATION, []))
    macro = MacroModel.from_polar(dict(lens), (), "cartesian", torch.device("cpu"))
    tensor = macro.fiducial.new_tensor
    if example.halo:
        (x, y, kappa_s, radius), halo = example.halo, Perturber("nfw", aperture=1.0)
        macro = PerturbedModel.of(macro, halo, halo.parameters(tensor([x, y]), kappa_s, radius, 1))
    picture = resample(source_picture(Source().picture, None, 512), SOURCE_PIXELS)
    source = SplineSource.drawn(tensor(SOURCE * picture), SOURCE_WIDTH, example.source)
    z = frame.theta @ np.array([1, 1j]) * np.exp(-1j * lens.phi)
    galaxy = GALAXY * PIXEL_SCALE**2 * de_vaucouleurs(z, lens.q, lens.einstein_radius)
    light = frame.blur(lensed(frame, macro, source, 4) + galaxy) + galaxy * frame.beyond
    sigma, rng = np.sqrt(light + SKY), np.random.default_rng(seed)
    return light + sigma * correlated_noise(frame.correlation, PIXELS, rng), sigma, psf
