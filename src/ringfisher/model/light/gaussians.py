"""Light as families of Gaussians, and what real isophotes do that those cannot.

A family's shape is x0, y0 (arcsec), and ln(1/q) times cos 2φ and sin 2φ. Arrays are [y, x] on the
detector's pixels.
"""

import numpy as np
from scipy.optimize import least_squares, nnls

from ringfisher.model import accuracy
from ringfisher.model.data.frame import Frame

# A galaxy's core is measured far better than any smooth model describes it. Counting this share
# of the light as noise keeps the core from bending the Gaussians at the radius of the arcs.
MODEL_ERROR = 0.02
# In PSF widths: how far a family's centre may lie from its anchor.
ROAM = 1.5
# In pixels, the σ of the narrowest Gaussian.
NARROWEST = 0.4

Fitted = tuple[np.ndarray, np.ndarray, float]  # [family, 4], their light [family, y, x], the sky


def fit_families(
    frame: Frame,
    image: np.ndarray,
    start: np.ndarray,
    anchors: np.ndarray,
    widths: list[np.ndarray],
    avoided: np.ndarray,
) -> Fitted:
    """Least squares on `image`, from the shapes `start`. Only the sky may be negative.

    Each family keeps near its `anchors` (x, y), and has Gaussians of its own `widths` in arcsec.
    """
    # A core that is drawn too faint would pass for an arc, be avoided, and stay so.
    avoided = avoided & np.all(
        [frame.distance(c) > accuracy.CORE * frame.resolution for c in anchors], 0
    )
    # Avoided pixels keep a little weight, or a Gaussian that hides among them could grow wild.
    sigma = np.hypot(frame.sigma, (MODEL_ERROR + abs(frame.beyond)) * image)
    weight = (1 / np.hypot(sigma, avoided * (abs(image) + 30 * frame.sigma)))[frame.usable]
    target, scale = image[frame.usable] * weight, frame.pixel_scale
    edges = np.cumsum([len(each) for each in widths])[:-1]
    room = np.tile([*[ROAM * frame.resolution] * 2, 1.8, 1.8], len(start))
    middle = np.pad(anchors, ((0, 0), (0, 2))).ravel()
    first = start.ravel().clip(middle - 0.99 * room, middle + 0.99 * room)
    # A family without light has no shape, and one among the arcs would follow them off centre.
    stiffness = np.tile([1 / scale, 1 / scale, 1, 1], len(start)) * 3
    solved: dict[bytes, tuple[Fitted, np.ndarray, np.ndarray]] = {}

    def solve(change: np.ndarray) -> tuple[Fitted, np.ndarray, np.ndarray]:
        """The light, the residuals, and their Jacobian with the amplitudes projected out."""
        if change.tobytes() in solved:
            return solved[change.tobytes()]
        shape = (first + change).reshape(-1, 4)
        squares = [abs(round_coordinate(frame, each)) ** 2 for each in shape]
        gaussians = [
            np.exp(-0.5 * np.minimum(r2 / w[:, None, None] ** 2, 200))
            for r2, w in zip(squares, widths, strict=True)
        ]
        blurred = _blurred(frame, np.concatenate(gaussians))
        design = np.vstack([blurred[:, frame.usable] * weight, weight, -weight])
        norm = np.linalg.norm(design, axis=1)
        # What a mask hides entirely is the FFT's round-off, and would take any amplitude.
        norm[norm < 1e-6 * np.median(weight)] = np.inf
        design /= norm[:, None]
        gram = design @ design.T + 1e-11 * np.eye(len(design))
        root = np.linalg.cholesky(gram)
        found = nnls(root.T, np.linalg.solve(root, design @ target), maxiter=10_000)[0]
        residual, used, found = target - found @ design, found > 0, found / norm
        amplitudes, slopes = np.split(found[:-2], edges), []
        for each, r2, w, a, g in zip(shape, squares, widths, amplitudes, gaussians, strict=True):
            by_r2 = np.tensordot(-0.5 * a / w**2, g, 1)
            for step in 1e-6 * np.eye(4):
                slopes.append(by_r2 * (abs(round_coordinate(frame, each + step)) ** 2 - r2) / 1e-6)
        moved = _blurred(frame, np.array(slopes))[:, frame.usable] * weight
        moved -= np.linalg.solve(gram[used][:, used], design[used] @ moved.T).T @ design[used]
        families = [
            np.tensordot(*p, 1) for p in zip(amplitudes, np.split(blurred, edges), strict=True)
        ]
        solved.clear()
        solved[change.tobytes()] = (
            (shape, np.array(families), float(found[-2] - found[-1])),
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


def isophote_changes(
    frame: Frame,
    light: np.ndarray,
    shape: np.ndarray,
    harmonics: dict[int, float],
    step: float,
    farthest: float = np.inf,
) -> list[np.ndarray]:
    """`light` times cos mφ and sin mφ about the ellipses of `shape`, in bands of `step` in ln r.

    `harmonics` has the amplitude of each order m. The bands end near `farthest` arcsec.
    """
    z, scale, columns = round_coordinate(frame, shape), frame.pixel_scale, []
    log_r, angle = np.log(np.hypot(abs(z) / scale, 1)), np.angle(z)
    waves = {m: (np.cos(m * angle), np.sin(m * angle))[: 1 + bool(m)] for m in harmonics}
    for knot in np.arange(0.5, min(log_r.max(), np.log(farthest / scale)) + step / 2, step):
        band = light * np.exp(-((log_r - knot) ** 2) / step**2)
        for m, share in harmonics.items():
            if m <= 2 * np.exp(knot):  # or the pixels would not resolve it
                columns += [share * band * wave for wave in waves[m]]
    return columns


def round_coordinate(frame: Frame, shape: np.ndarray) -> np.ndarray:
    """[y, x] complex position, in which the ellipses of `shape` [4] are circles of equal area."""
    z, flattening = (frame.theta - shape[:2]) @ np.array([1, 1j]), complex(*shape[2:])
    half = max(abs(flattening), 1e-12) / 2
    return np.cosh(half) * z - np.sinh(half) / (2 * half) * flattening * z.conj()


def _blurred(frame: Frame, sky: np.ndarray) -> np.ndarray:
    """A galaxy goes on beyond the frame, so what the PSF would bring in from there is added."""
    return frame.blur(sky) + sky * frame.beyond
