"""A small COOLEST model, made for tests."""

import json

import numpy as np
from astropy.io import fits

from ringfisher.io.readers.coolest import read_coolest

IMAGE = np.linspace(-1, 4, 600).reshape(20, 30)
SHAPE = {"q": 0.7, "phi": 30, "center_x": 0.3, "center_y": -0.2}


def profile(kind, **values):
    parameters = {name: {"point_estimate": {"value": value}} for name, value in values.items()}
    return {"type": kind, "parameters": parameters}


def sersic(**changes):
    return profile("Sersic", **{"I_eff": 5, "theta_eff": 0.1, "n": 1} | SHAPE | changes)


def galaxy(redshift, mass=(), light=()):
    return {"type": "Galaxy", "redshift": redshift, "mass_model": [*mass], "light_model": [*light]}


class Model:
    """A small COOLEST file that a test alters before reading it."""

    def __init__(self, folder):
        self.folder = folder
        shear = profile("ExternalShear", gamma_ext=0.1, phi_ext=-20)
        self.lens = galaxy(0.5, [profile("PEMD", theta_E=1, gamma=2.2, **SHAPE), shear])
        self.source = galaxy(2, light=[self.pixelated(np.ones((4, 4)))])
        self.entities = [self.lens, self.source]
        self.observation = {
            "pixels": self.grid("image", IMAGE, (-1.5, 1.5), (-1, 1)),
            "noise": {"type": "UniformGaussianNoise", "std_dev": 0.5},
        }
        psf = {"type": "PixelatedPSF", "pixels": self.grid("psf", np.ones((3, 3)), (0.15, 0))}
        self.instrument = {"pixel_size": 0.1, "readout_noise": 3, "psf": psf}
        self.document = {
            "lensing_entities": self.entities,
            "observation": self.observation,
            "instrument": self.instrument,
        }

    def grid(self, name, data, x=(0, 0), y=None):
        fits.writeto(self.folder / f"{name}.fits", data, overwrite=True)
        view = {"field_of_view_x": x, "field_of_view_y": y or x}
        return {"fits_file": {"path": f"{name}.fits"}, **view}

    def pixelated(self, data, x=(0, 0.4), y=(-0.4, 0)):
        pixels = self.grid("source", data, x, y)
        return {"type": "PixelatedRegularGrid", "parameters": {"pixels": pixels}}

    def save(self, encoding="utf-8"):
        (self.folder / "model.json").write_text(json.dumps(self.document), encoding)
        return self.folder / "model.json"

    def read(self, refit=False):
        return read_coolest(self.save(), refit)
