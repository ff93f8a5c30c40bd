"""The light of the lens galaxy and its satellites, as a sum of Gaussians, and a constant sky.

The galaxy's Gaussians form families, each with its own centre and ellipticity, so that a disc can
lie across a bulge. Arrays are [y, x] on the detector's pixels.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.optimize import least_squares, nnls

from ringfisher.model import accuracy
from ringfisher.model.data.frame import Frame
from ringfisher.model.light.unlensed import Unlensed

FAMILIES, WIDTHS, SATELLITE_WIDTHS = 3, 7, 5
# A galaxy's core is measured far better than any smooth model describes it. Counting this share
# of the light as noise keeps the core from bending the Gaussians at the radius of the arcs.
MODEL_ERROR = 0.02
# What real isophotes do that Gaussians cannot: for each order m, the usual amplitude of cos mφ as
# a share of the light. Each varies with radius, in steps of `RADIAL_STEP` in ln r.
HARMONICS = {0: 0.1, 1: 0.015, 2: 0.03, 3: 0.007, 4: 0.015, 6: 0.005}
RADIAL_STEP = 0.45
# The share by which the PSF's effect on a galaxy's core is taken to be unknown.
CORE_ERROR = 0.05
# In PSF widths: how far a family's centre may lie from the others'.
ROAM = 1.5


@dataclass(frozen=True)
class Galaxy(Unlensed):
    """It has no families if the galaxy has been taken from the image already."""

    shape: np.ndarray  # [family, 4] x0, y0 (arcsec), and ln(1/q) times cos 2φ and sin 2φ
    families: np.ndarray  # [family, y, x] through the PSF; the satellites' come last
    sky: float

    @property
    def model(self) -> np.ndarray:
        return self.families.sum(0) + self.sky

    @property
    def core_error(self) -> np.ndarray:
        """Large only where the light is as sharp as the PSF."""
        light = self.families.sum(0)
        sharp = abs(light - gaussian_filter(light, 1.5, mode="nearest"))
        return CORE_ERROR * gaussian_filter(sharp, 1)

    @property
    def centre(self) -> np.ndarray:
        """(x, y) of the galaxy's peak."""
        galaxy = self.families[:FAMILIES].sum(0)
        return self.mean_shape(galaxy >= galaxy.max())[:2]

    @property
    def satellites(self) -> np.ndarray:
        """[satellite, 2] their (x, y)."""
        return self.shape[FAMILIES:, :2]

    def shifted(self, x: float, y: float) -> "Galaxy":
        """For a frame that has moved by so many arcsec."""
        return replace(self, shape=self.shape + np.array([x, y, 0, 0]))

    def shows(self, frame: Frame) -> bool:
        """Whether there is a peak, and not just a glow that stands in for faint arcs."""
        galaxy = self.families[:FAMILIES].sum(0)
        return bool(
            (galaxy - gaussian_filter(galaxy, 3)).max() > 3 * np.median(frame.sigma[frame.usable])
        )

    def mean_shape(self, where: np.ndarray) -> np.ndarray:
        """[4] of the galaxy, with each family weighted by its light in the pixels `where`."""
        flux = self.families[:FAMILIES, where].sum(1).clip(min=0) + 1e-300
        return flux @ self.shape[:FAMILIES] / flux.sum()

    def images(self, frame: Frame, highest_order: int = max(HARMONICS)) -> np.ndarray:
        """Changes of its isophotes, and of each satellite's flux and place."""
        if not len(self.shape):
            return self.families
        galaxy, scale = self.families[:FAMILIES].sum(0), frame.pixel_scale
        centre, columns = self.centre, []
        _, _, *flattening = self.mean_shape(frame.distance(centre) < len(galaxy) * scale / 4)
        z = _round_coordinate(frame, np.array([*centre, *flattening]))
        log_r, angle = np.log(np.hypot(abs(z) / scale, 1)), np.angle(z)
        for knot in np.arange(0.5, log_r.max() + RADIAL_STEP / 2, RADIAL_STEP):
            band = galaxy * np.exp(-((log_r - knot) ** 2) / RADIAL_STEP**2)
            for m, share in HARMONICS.items():
                if m <= min(highest_order, 2 * np.exp(knot)):  # or the pixels would not resolve it
                    waves = (np.cos(m * angle), np.sin(m * angle))[: 1 + bool(m)]
                    columns += [share * band * wave for wave in waves]
        for light in self.families[FAMILIES:]:
            columns += [0.3 * light, *(0.3 * slope for slope in np.gradient(light))]
        columns.append(galaxy * frame.beyond)  # a simulated image often lacks that light
        return np.array(columns)


def first_shape(centre: np.ndarray, satellites: list[list[float]]) -> np.ndarray:
    """[family, 4] round, but for a little flattening that lets the families part ways."""
    galaxy = [[*centre, 0.05 * np.cos(2 * i), 0.05 * np.sin(2 * i)] for i in range(FAMILIES)]
    return np.array(galaxy + [[x, y, 0, 0] for x, y in satellites])


def fit_galaxy(frame: Frame, image: np.ndarray, start: np.ndarray, avoided: np.ndarray) -> Galaxy:
    """Least squares on `image`, from the shape `start`. Only the sky may be negative."""
    if not len(start):
        sky = 0 if frame.interferometer else np.median(image[frame.usable])
        return Galaxy(start, np.zeros((0, *image.shape)), float(sky))
    # The families keep to their common centre, or over several fits one could walk onto an arc.
    anchors = start * [1, 1, 0, 0]
    anchors[:FAMILIES] = np.median(anchors[:FAMILIES], axis=0)
    # A core that is drawn too faint would pass for an arc, be avoided, and stay so.
    avoided = avoided & np.all(
        [frame.distance(c) > accuracy.CORE * frame.resolution for c in anchors[:, :2]], 0
    )
    # Avoided pixels keep a little weight, or a Gaussian that hides among them could grow wild.
    sigma = np.hypot(frame.sigma, (MODEL_ERROR + abs(frame.beyond)) * image)
    weight = (1 / np.hypot(sigma, avoided * (abs(image) + 30 * frame.sigma)))[frame.usable]
    target, scale = image[frame.usable] * weight, frame.pixel_scale
    ladder = np.geomspace(0.4 * scale, 0.5 * max(image.shape) * scale, FAMILIES * WIDTHS)
    small = np.geomspace(0.4 * scale, max(0.4, 3 * scale), SATELLITE_WIDTHS)
    widths = [ladder[i::FAMILIES] for i in range(FAMILIES)] + [small] * (len(start) - FAMILIES)
    edges = np.cumsum([len(each) for each in widths])[:-1]
    room = np.tile([*[ROAM * frame.resolution] * 2, 1.8, 1.8], len(start))
    middle = anchors.ravel()
    first = start.ravel().clip(middle - 0.99 * room, middle + 0.99 * room)
    # A family without light has no shape, and one among the arcs would follow them off centre.
    stiffness = np.tile([1 / scale, 1 / scale, 1, 1], len(start)) * 3
    solved: dict[bytes, tuple[Galaxy, np.ndarray, np.ndarray]] = {}

    def solve(change: np.ndarray) -> tuple[Galaxy, np.ndarray, np.ndarray]:
        """The light, the residuals, and their Jacobian with the amplitudes projected out."""
        if change.tobytes() in solved:
            return solved[change.tobytes()]
        shape = (first + change).reshape(-1, 4)
        squares = [abs(_round_coordinate(frame, each)) ** 2 for each in shape]
        gaussians = [
            np.exp(-0.5 * np.minimum(r2 / w[:, None, None] ** 2, 200))
            for r2, w in zip(squares, widths, strict=True)
        ]
        blurred = _blurred(frame, np.concatenate(gaussians))
        design = np.vstack([blurred[:, frame.usable] * weight, weight, -weight])
        norm = np.linalg.norm(design, axis=1).clip(min=1e-300)
        design /= norm[:, None]
        gram = design @ design.T + 1e-11 * np.eye(len(design))
        root = np.linalg.cholesky(gram)
        found = nnls(root.T, np.linalg.solve(root, design @ target), maxiter=10_000)[0]
        residual, used, found = target - found @ design, found > 0, found / norm
        amplitudes, slopes = np.split(found[:-2], edges), []
        for each, r2, w, a, g in zip(shape, squares, widths, amplitudes, gaussians, strict=True):
            by_r2 = np.tensordot(-0.5 * a / w**2, g, 1)
            for step in 1e-6 * np.eye(4):
                slopes.append(by_r2 * (abs(_round_coordinate(frame, each + step)) ** 2 - r2) / 1e-6)
        moved = _blurred(frame, np.array(slopes))[:, frame.usable] * weight
        moved -= np.linalg.solve(gram[used][:, used], design[used] @ moved.T).T @ design[used]
        families = [
            np.tensordot(*p, 1) for p in zip(amplitudes, np.split(blurred, edges), strict=True)
        ]
        solved.clear()
        solved[change.tobytes()] = (
            Galaxy(shape, np.array(families), found[-2] - found[-1]),
            np.concatenate([residual, stiffness * (first + change - middle)]),
            np.vstack([-moved.T, np.diag(stiffness)]),
        )
        return solved[change.tobytes()]

    # SciPy's first step is no longer than its starting vector, unless that is exactly zero, so
    # a centre of 1e-16″ would freeze the shape. Hence fit the change, from clear of the bounds.
    best = least_squares(
        lambda change: solve(change)[1],
        np.zeros_like(first),
        lambda change: solve(change)[2],
        bounds=(middle - room - first, middle + room - first),
        x_scale=room,
        ftol=2e-3,
        max_nfev=15,
    )
    return solve(best.x)[0]


def _blurred(frame: Frame, sky: np.ndarray) -> np.ndarray:
    """The galaxy goes on beyond the frame, so what the PSF would bring in from there is added."""
    return frame.blur(sky) + sky * frame.beyond


def _round_coordinate(frame: Frame, shape: np.ndarray) -> np.ndarray:
    """[y, x] complex position, in which the ellipses of `shape` [4] are circles of equal area."""
    z, flattening = (frame.theta - shape[:2]) @ np.array([1, 1j]), complex(*shape[2:])
    half = max(abs(flattening), 1e-12) / 2
    return np.cosh(half) * z - np.sinh(half) / (2 * half) * flattening * z.conj()
