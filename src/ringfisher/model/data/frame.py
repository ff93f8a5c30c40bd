"""The pixels that a fit works on, with their noise and their PSF. Arrays are [y, x]."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter

from ringfisher.io.readers.observation import Interferometer, Observation
from ringfisher.model.data.noise import floored, white

SMOOTHING_PIXELS = 1.5


@dataclass(frozen=True)
class Frame:
    """The sky is drawn on the detector's own pixels. The first band's are centred on the origin."""

    image: np.ndarray
    sigma: np.ndarray
    usable: np.ndarray
    pixel_scale: float  # arcsec
    psf: np.ndarray  # with odd sides
    correlation: np.ndarray  # the stamp ρ
    interferometer: Interferometer | None = None  # if the image is a dirty one
    name: str = ""  # of the band
    centre: tuple[float, float] = (0.0, 0.0)  # of its middle
    axes: np.ndarray = field(default_factory=lambda: np.eye(2))  # its x and y, as columns

    @classmethod
    def of(cls, data: Observation, correlation: np.ndarray | None = None) -> "Frame":
        """By default with the data's own stamp, or else white noise."""
        stamp = data.correlation if correlation is None else correlation
        return cls(
            image=data.image,
            sigma=data.sigma,
            usable=data.usable,
            pixel_scale=data.pixel_scale,
            psf=on_pixels(data.psf, data.supersampling),
            correlation=white() if stamp is None else stamp,
            interferometer=data.interferometer,
            name=data.name,
            centre=data.centre,
            axes=data.axes,
        )

    @cached_property
    def theta(self) -> np.ndarray:
        """[y, x, 2] the (x, y) of each pixel, in arcsec."""
        y, x = ((np.arange(n) - (n - 1) / 2) * self.pixel_scale for n in self.image.shape)
        return np.asarray(np.stack(np.meshgrid(x, y), axis=-1) @ self.axes.T + self.centre)

    @property
    def half_width(self) -> float:
        """To the middle of its outermost pixel."""
        return (max(self.image.shape) - 1) / 2 * self.pixel_scale

    @property
    def psf_width(self) -> float:
        """That of a Gaussian with the same peak, in pixels."""
        return 1 / math.sqrt(math.tau * self.psf.max())

    @cached_property
    def sum_variance(self) -> float:
        """Of a large sum of pixels, over what σ alone gives it."""
        return float(1 / self.psf.max() if self.interferometer else floored(self.correlation).sum())

    @property
    def unit(self) -> float:
        """The factor that gives an image its usual unit, which for a dirty one is per beam."""
        return self.sum_variance if self.interferometer else 1.0

    def shifted(self, x: float, y: float) -> "Frame":
        return replace(self, centre=(float(self.centre[0] + x), float(self.centre[1] + y)))

    def distance(self, centre: np.ndarray | tuple[float, float] = (0, 0)) -> np.ndarray:
        return np.linalg.norm(self.theta - centre, axis=-1)

    def blur(self, sky: np.ndarray) -> np.ndarray:
        """[..., y, x] through the PSF, with a dark sky beyond the frame."""
        return _convolved(sky * self._gain, self.psf)

    def pull(self, image: np.ndarray) -> np.ndarray:
        """The transpose of `blur`."""
        return _convolved(image, self.psf[::-1, ::-1]) * self._gain

    def restored(self, sky: np.ndarray) -> np.ndarray:
        """`blur` without a dirty beam's sidelobes, which would pass for arcs."""
        if not self.interferometer:
            return self.blur(sky)
        return np.asarray(gaussian_filter(sky * self._gain, self.psf_width, mode="constant"))

    @property
    def _gain(self) -> np.ndarray | float:
        return self.interferometer.primary_beam if self.interferometer else 1.0

    @cached_property
    def beyond(self) -> np.ndarray:
        """The share of the PSF that lies outside the frame."""
        return 1 - self.blur(np.ones_like(self.image))

    def significance(self, light: np.ndarray) -> np.ndarray:
        """The smoothed `light` over its noise; 0 where not usable."""
        if self.interferometer:  # which the beam has smoothed
            return np.asarray(self.usable * light / self.sigma)
        smooth = gaussian_filter(np.where(self.usable, light / self.sigma, 0), SMOOTHING_PIXELS)
        area = 4 * np.pi * SMOOTHING_PIXELS**2
        return self.usable * smooth * np.sqrt(area / self.sum_variance)

    def binned(self, factor: int) -> "Frame":
        """The means of squares of pixels, with their noise taken as white."""
        if factor == 1:
            return self
        kept = tuple(slice(n % factor // 2, None) for n in self.image.shape)

        def total(values: np.ndarray) -> np.ndarray:
            height, width = (n // factor for n in values.shape)
            cut = np.where(self.usable, values, 0)[kept][: height * factor, : width * factor]
            return cut.reshape(height, factor, width, factor).sum((1, 3))

        count, rho = total(np.ones_like(self.image)), floored(self.correlation)
        lags = np.arange(1 - factor, factor)
        overlap = 1 - abs(lags) / factor
        variance = total(self.sigma**2) * (overlap @ rho[np.ix_(lags, lags)] @ overlap)
        usable = count > factor**2 / 2
        # Its middle is half a pixel off if an odd number is cut.
        moved = -(np.array(self.image.shape[::-1]) % factor % 2) * self.pixel_scale / 2
        return replace(
            self.shifted(*self.axes @ moved),
            image=np.where(usable, total(self.image) / count.clip(min=1), 0),
            sigma=np.where(usable, np.sqrt(variance) / count.clip(min=1), 1),
            usable=usable,
            pixel_scale=factor * self.pixel_scale,
            psf=on_pixels(self.psf, factor),
            correlation=white(),
        )


def _convolved(images: np.ndarray, kernel: np.ndarray) -> np.ndarray:
    sides = list(zip(images.shape[-2:], kernel.shape, strict=True))
    size = [max(fft.next_fast_len(n + k // 2, True), k) for n, k in sides]
    blurred = fft.irfft2(fft.rfft2(images, size) * fft.rfft2(kernel, size), size)
    y, x = (slice(k // 2, k // 2 + n) for n, k in sides)
    return np.asarray(blurred[..., y, x])


def middle(image: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The pixels about the centre of `image` [y, x]."""
    y, x = ((n - kept) // 2 for n, kept in zip(image.shape, shape, strict=True))
    return image[y : y + shape[0], x : x + shape[1]]


def on_pixels(psf: np.ndarray, supersampling: int) -> np.ndarray:
    """A kernel on an odd grid of whole pixels, with the same spectrum below their Nyquist limit.

    Cells are shared out by Lanczos weights. Linear ones would widen the kernel.
    """
    if supersampling == 1 and all(cells % 2 for cells in psf.shape):
        return psf
    shares = []
    for cells in psf.shape:
        position = (np.arange(cells) - (cells - 1) / 2) / supersampling
        exact = supersampling == 1 and cells % 2
        reach = np.ceil(position[-1]) + (0 if exact else 3)
        lag = np.arange(-reach, reach + 1)[:, None] - position
        weights = np.sinc(lag) * np.sinc(lag / 4) * (abs(lag) < 4)
        shares.append(np.eye(cells) if exact else weights / weights.sum(0))
    return shares[0] @ psf @ shares[1].T
