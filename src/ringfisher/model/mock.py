"""A mock observation, of the example, of a survey's lens or of a lens with injected haloes."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ringfisher.model.data.frame import Frame
from ringfisher.model.data.noise import correlated_noise
from ringfisher.model.mass.lens import Lens


def observed(
    frame: Frame,
    arcs: np.ndarray,
    noise: Callable[[np.ndarray], np.ndarray],
    rng: np.random.Generator,
    galaxy: np.ndarray | None = None,
) -> Frame:
    """With the `arcs` [y, x] of `Arcs.drawn`, a `galaxy`, and the σ that `noise` gives those."""
    light = arcs if galaxy is None else arcs + frame.blur(galaxy) + galaxy * frame.beyond
    sigma = noise(light)
    drawn = correlated_noise(frame.correlation, len(light), rng)
    return replace(frame, image=light + sigma * drawn, sigma=sigma)


def de_vaucouleurs(frame: Frame, lens: Lens, subsamples: int) -> np.ndarray:
    """[y, x] of unit flux, with the shape of the lens's power law, and half of it within θ_E."""
    steps = ((np.arange(subsamples) + 0.5) / subsamples - 0.5) * frame.pixel_scale
    z = ((frame.theta - lens.centre) @ [1, 1j])[..., None] + (steps + 1j * steps[:, None]).ravel()
    e = complex(*lens.deflector.values[-2:])
    b, r = 7.669, abs(z - e * z.conj()) / math.sqrt(1 - abs(e) ** 2) / lens.einstein_radius
    norm = b**8 / (math.pi * math.factorial(8)) * (frame.pixel_scale / lens.einstein_radius) ** 2
    return np.asarray(norm * np.exp(-b * r**0.25).mean(-1))
