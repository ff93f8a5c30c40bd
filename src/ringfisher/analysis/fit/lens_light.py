"""The lens galaxy's light, as a sum of Gaussians with linear amplitudes and a constant sky.

The Gaussians form two families, each with its own centre and ellipticity, so that the isophotes
can twist. Arrays are [y, x] on the detector's pixels.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.optimize import least_squares, nnls

WIDTHS = 9  # in each family
# A galaxy's core is measured far better than any smooth model describes it. Counting this share
# of the light as noise keeps the core from bending the model at the radius of the arcs.
MODEL_ERROR = 0.03


@dataclass(frozen=True)
class LightFit:
    shape: np.ndarray  # [family, 4] x0, y0 (arcsec) and the two ellipticity components
    images: np.ndarray  # [component, y, x] each of unit amplitude, through the PSF
    amplitudes: np.ndarray  # [component]
    weight: np.ndarray  # 1/σ with the model's error, and 0 where not usable

    @property
    def model(self) -> np.ndarray:
        return np.tensordot(self.amplitudes, self.images, 1)

    def freedom(self, elsewhere: np.ndarray) -> np.ndarray:
        """[n, y, x] changes of the model, each of one standard deviation given those pixels."""
        scale = np.maximum(
            abs(self.amplitudes), 1 / np.linalg.norm(self.images * self.weight, axis=(1, 2))
        )
        scaled = self.images * scale[:, None, None]
        design = (scaled * self.weight)[:, elsewhere]
        root = np.linalg.cholesky(design @ design.T + np.eye(len(design)))
        return np.tensordot(np.linalg.inv(root), scaled, 1)


class LensLight:
    def __init__(self, shape: tuple[int, ...], pixel_scale: float, psf: np.ndarray) -> None:
        """`psf` is on the detector's pixels. The sky is drawn wide enough to feed its wings."""
        self.pixel_scale, self.shape = pixel_scale, shape
        sky = [n + k - 1 for n, k in zip(shape, psf.shape, strict=True)]
        self._y, self._x = ((np.arange(n) - (n - 1) / 2) * pixel_scale for n in sky)
        self._size = [fft.next_fast_len(n, real=True) for n in sky]
        self._psf = fft.rfft2(psf, self._size)
        self._valid = (..., *(slice(k - 1, n) for k, n in zip(psf.shape, sky, strict=True)))
        widths = np.geomspace(0.4 * pixel_scale, 0.6 * max(shape) * pixel_scale, 2 * WIDTHS)
        self._widths = widths[::2], widths[1::2]

    def fit(
        self, image: np.ndarray, sigma: np.ndarray, usable: np.ndarray, start: np.ndarray
    ) -> LightFit:
        """Least squares over `usable`, from the shape `start`. Only the sky may be negative."""
        weight = usable / np.hypot(sigma, MODEL_ERROR * image)

        def solve(shape: np.ndarray) -> LightFit:
            images = self._images(shape.reshape(2, 4))
            design = np.concatenate([images, -images[-1:]])[:, usable] * weight[usable]
            norm = np.linalg.norm(design, axis=1).clip(min=1e-300)
            basis, square = np.linalg.qr(design.T / norm)
            found = nnls(square, basis.T @ (image * weight)[usable], maxiter=10_000)[0] / norm
            amplitudes = np.append(found[:-2], found[-2] - found[-1])
            return LightFit(shape.reshape(2, 4), images, amplitudes, weight)

        reach = np.tile([6 * self.pixel_scale, 6 * self.pixel_scale, 0.6, 0.6], 2)
        middle = (start * [1, 1, 0, 0]).ravel()
        # SciPy's first step is no longer than its starting vector, unless that is exactly zero, so
        # a centre of 1e-16″ would freeze the shape. Hence fit the change, from clear of the bounds.
        first = start.ravel().clip(middle - 0.99 * reach, middle + 0.99 * reach)
        best = least_squares(
            lambda change: ((image - solve(first + change).model) * weight)[usable],
            np.zeros_like(first),
            bounds=(middle - reach - first, middle + reach - first),
            x_scale=reach,
            ftol=1e-3,
            max_nfev=15,
        )
        return solve(first + best.x)

    def _images(self, shape: np.ndarray) -> np.ndarray:
        families = []
        for (x0, y0, e1, e2), widths in zip(shape, self._widths, strict=True):
            x, y = self._x - x0, (self._y - y0)[:, None]
            r2 = (1 - e1) * x**2 + (1 + e1) * y**2 - 2 * e2 * x * y
            families.append(np.exp(-0.5 * np.minimum(r2 / widths[:, None, None] ** 2, 200)))
        blurred = fft.irfft2(
            fft.rfft2(np.concatenate(families), self._size) * self._psf, self._size
        )
        return np.concatenate([blurred[self._valid], np.ones((1, *self.shape))])


def on_pixels(psf: np.ndarray, supersampling: int) -> np.ndarray:
    """A supersampled kernel, shared out linearly onto an odd grid of whole pixels."""
    if supersampling == 1:
        return psf
    shares = []
    for cells in psf.shape:
        position = (np.arange(cells) - (cells - 1) / 2) / supersampling
        reach = np.ceil(position[-1])
        shares.append(np.maximum(0, 1 - abs(np.arange(-reach, reach + 1)[:, None] - position)))
    return shares[0] @ psf @ shares[1].T
