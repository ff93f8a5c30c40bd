"""A ring of the galaxy's own stars, which may pass for an Einstein ring.

Its light is exp(−t²/2), with t = (|z − g z̄| − radius)/width for z = x + iy from its centre.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares
from scipy.special import eval_hermitenorm, factorial

from ringfisher.model.data.frame import Frame
from ringfisher.model.light.unlensed import Unlensed

# Its knots: harmonics m along it, whose amplitudes fall beyond the second figure; and Hermite's
# functions across it, each that share of the last.
HARMONICS, USUAL_HARMONIC = 16, 4
ACROSS, SHARE_ACROSS = 4, 0.5
# Of each component of g.
FLATTEST = 0.4


@dataclass(frozen=True)
class Ring:
    centre: np.ndarray  # (x, y) arcsec
    shape: np.ndarray  # the radius, ln of the width, and the two components of g
    peak: float = 1.0

    @classmethod
    def fitted(cls, frame: Frame, light: np.ndarray, centre: np.ndarray, radius: float) -> "Ring":
        """To the `light` [y, x], from a circle of that `radius`. One side may be the brighter."""
        weights = (frame.usable / frame.sigma).ravel()
        data = light.ravel() * weights

        def best(shape: np.ndarray) -> tuple[float, np.ndarray]:
            t, angle = cls(centre, shape).coordinates(frame)
            sides = frame.blur(np.exp(-(t**2) / 2) * [t**0, np.cos(angle), np.sin(angle)])
            columns = (sides.reshape(3, -1) * weights).T
            amplitudes = np.linalg.lstsq(columns, data)[0]
            return float(amplitudes[0]), data - columns @ amplitudes

        thinnest = min(frame.pixel_scale / 3, 0.1 * radius)
        low = [0.3 * radius, np.log(thinnest), -FLATTEST, -FLATTEST]
        high = [2 * radius, np.log(0.5 * radius), FLATTEST, FLATTEST]
        start = [radius, np.log(0.15 * radius), 0, 0]
        shape = least_squares(lambda s: best(s)[1], start, bounds=(low, high), max_nfev=15).x
        return cls(centre, shape, best(shape)[0])

    def coordinates(self, frame: Frame) -> tuple[np.ndarray, np.ndarray]:
        """[y, x] t, and the angle along it."""
        z = (frame.theta - self.centre) @ [1, 1j]
        face_on = z - complex(*self.shape[2:]) * z.conj()
        return (abs(face_on) - self.shape[0]) / np.exp(self.shape[1]), np.angle(face_on)


@dataclass(frozen=True)
class SmoothRing(Unlensed):
    ring: Ring

    def images(self, frame: Frame) -> np.ndarray:
        t = self.ring.coordinates(frame)[0]
        return frame.blur(self.ring.peak * np.exp(-(t**2) / 2))[None]


@dataclass(frozen=True)
class Knots(Unlensed):
    """What the ring has beyond its smooth light. The broadest are as bright as that."""

    ring: Ring

    def images(self, frame: Frame) -> np.ndarray:
        t, angle = self.ring.coordinates(frame)
        n, m = (np.arange(count)[:, None, None] for count in (ACROSS, HARMONICS + 1))
        across = SHARE_ACROSS**n * eval_hermitenorm(n, t) / factorial(n) ** 0.5
        waves = np.exp(1j * m * angle) / np.hypot(1, m / USUAL_HARMONIC)
        along = np.concatenate([waves.real, waves.imag[1:]])
        skies = self.ring.peak * np.exp(-(t**2) / 2) * across
        return np.concatenate([frame.blur(each * along) for each in skies])
