"""Seeded mocks without a halo, half of them rough in ways that no Gaussian field is.

All have a real galaxy as their source, multipoles of 1 % and a PSF that is 5 % too wide.
"""

import math
from dataclasses import replace

import numpy as np

from benchmarks.random_lenses import Profile, RandomLens, ellipse
from benchmarks.troubled_lenses import real_source

SIGNAL_TO_NOISE = 50, 2000
KINDS = ("disc", "twist", "ripples", "group")


def kind_of(seed: int) -> str:
    return KINDS[seed // 2 % len(KINDS)] if seed % 2 else "smooth"


def drawn(seed: int) -> RandomLens:
    """On coarser pixels than HST's, so that hundreds can be searched."""
    lens = RandomLens.draw(seed, pixels=64, pixel_scale=0.08).imperfect()
    rng, truth = np.random.default_rng([seed, 8]), lens.truth
    centre, radius = complex(truth["x0"], truth["y0"]), truth["einstein_radius"]
    return replace(
        lens,
        snr=math.exp(rng.uniform(*np.log(SIGNAL_TO_NOISE))),
        picture=lambda beta: real_source(np.random.default_rng([seed, 9]), beta - centre, radius),
        more_mass=tuple(_roughness(kind_of(seed), rng, centre, radius)),
    )


def _roughness(
    kind: str, rng: np.random.Generator, centre: complex, radius: float
) -> list[tuple[str, Profile]]:
    def cloud(share: float, width: float, q: float, place: complex) -> tuple[str, Profile]:
        """A Gaussian with that `share` of the mass within the ring, and its σ in θ_E."""
        size = {"amp": share * math.pi * radius**2, "sigma": width * radius}
        shape = ellipse(place.real, place.imag, q, rng.uniform(0, math.pi))
        return "GAUSSIAN_ELLIPSE_KAPPA", size | shape

    def about(distance: float) -> complex:
        return complex(centre + distance * radius * np.exp(1j * rng.uniform(0, math.tau)))

    if kind == "disc":  # seen edge on, and reaching the ring
        return [cloud(rng.uniform(0.05, 0.15), 0.3, 0.2, centre)]
    if kind == "twist":  # and lopsided
        return [cloud(0.1, 0.35, 0.6, about(0.05)), cloud(0.2, 0.9, 0.6, about(0.15))]
    if kind == "ripples":
        wave = {"a_m": 0.01 * radius, "center_x": centre.real, "center_y": centre.imag}
        return [("MULTIPOLE", wave | {"m": m, "phi_m": rng.uniform(0, 7)}) for m in (6, 7, 8)]
    if kind == "group":  # of galaxies beyond the image
        places = [about(rng.uniform(3, 5)) for _ in range(2)]
        sphere = {"theta_E": 0.3 * radius}
        return [("SIS", sphere | {"center_x": p.real, "center_y": p.imag}) for p in places]
    return []
