"""The pixels that a fit works on, with their noise and their PSF. Arrays are [y, x]."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter

from ringfisher.io.readers.observation import Interferometer, Observation
from ringfisher.model.data.noise import floored, white
from ringfisher.model.data.psf import Psf, resampled

# In PSF widths: the smoothing under which arcs are told from noise.
SMOOTHING = 1.5


@dataclass(frozen=True)
class Frame:
    """The first band's pixels are centred on the origin."""

    image: np.ndarray
    sigma: np.ndarray
    usable: np.ndarray
    pixel_scale: float  # arcsec
    psf: Psf
    correlation: np.ndarray  # the stamp ρ
    interferometer: Interferometer | None = None  # if the image is a dirty one
    name: str = ""  # of the band
    centre: tuple[float, float] = (0.0, 0.0)  # of its middle
    axes: np.ndarray = field(default_factory=lambda: np.eye(2))  # its x and y, as columns
    measures_noise: bool = False  # whether `correlation` is to be found from the residuals
    derived_noise: bool = False  # whether σ was read off the image
    shot: np.ndarray | float = 0.0  # the variance in σ that the noise map lacked

    @classmethod
    def blank(cls, side: int, pixel_scale: float, psf: Psf, correlation: np.ndarray) -> "Frame":
        ones = np.ones((side, side))
        return cls(0 * ones, ones, ones > 0, pixel_scale, psf, correlation)

    @classmethod
    def of(cls, data: Observation, correlation: np.ndarray | None = None) -> "Frame":
        """By default with the data's own stamp, or else white noise."""
        stamp = data.correlation if correlation is None else correlation
        return cls(
            image=data.image,
            sigma=data.sigma,
            usable=data.usable,
            pixel_scale=data.pixel_scale,
            psf=Psf(data.psf, data.supersampling),
            correlation=white() if stamp is None else stamp,
            interferometer=data.interferometer,
            name=data.name,
            centre=data.centre,
            axes=data.axes,
            measures_noise=data.correlation is None,
            derived_noise=data.derived_noise,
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
    def resolution(self) -> float:
        """The PSF's width in arcsec: the unit of whatever length depends on the telescope.

        It is a whole number of pixels. Those of a dirty image were chosen from its beam.
        """
        return self.pixel_scale * (1 if self.interferometer else max(1, round(self.psf.width)))

    @cached_property
    def sum_variance(self) -> float:
        """Of a large sum of pixels, over what σ alone gives it."""
        if self.interferometer:
            return float(1 / self.psf.on_pixels.max())
        return float(floored(self.correlation).sum())

    @property
    def unit(self) -> float:
        """The factor that gives an image its usual unit, which for a dirty one is per beam."""
        return self.sum_variance if self.interferometer else 1.0

    def shifted(self, x: float, y: float) -> "Frame":
        return replace(self, centre=(float(self.centre[0] + x), float(self.centre[1] + y)))

    def distance(self, centre: np.ndarray | tuple[float, float] = (0, 0)) -> np.ndarray:
        return np.linalg.norm(self.theta - centre, axis=-1)

    def shows(self, place: np.ndarray) -> bool:
        """Whether a pixel at (x, y), or beside it, is usable."""
        return bool(self.usable[self.distance(place) < 1.5 * self.pixel_scale].any())

    def blur(self, sky: np.ndarray) -> np.ndarray:
        """[..., y, x] through the PSF, with a dark sky beyond the frame."""
        return _convolved(sky * self.gain, self.psf.on_pixels)

    def seen(self, layers: np.ndarray) -> np.ndarray:
        """[y, x] `blur` for a sky in the PSF's layers [layer, y, x]."""
        return _convolved(layers * self.gain, self.psf.layers[: len(layers)]).sum(0)

    def pulled(self, images: np.ndarray, layers: int) -> np.ndarray:
        """[n, layer, y, x] the transpose of `seen`, for `images` [n, y, x]."""
        return _convolved(images[:, None], self.psf.layers[:layers, ::-1, ::-1]) * self.gain

    def restored(self, layers: np.ndarray) -> np.ndarray:
        """`seen` without a dirty beam's sidelobes, which would pass for arcs."""
        if not self.interferometer:
            return self.seen(layers)
        return np.asarray(gaussian_filter(layers[0] * self.gain, self.psf.width, mode="constant"))

    @property
    def gain(self) -> np.ndarray | float:
        return self.interferometer.primary_beam if self.interferometer else 1.0

    @cached_property
    def beyond(self) -> np.ndarray:
        """The share of the PSF that lies outside the frame."""
        return 1 - self.blur(np.ones_like(self.image))

    def significance(self, light: np.ndarray) -> np.ndarray:
        """The smoothed `light` over its noise; 0 where not usable."""
        if self.interferometer:  # which the beam has smoothed
            return np.asarray(self.usable * light / self.sigma)
        pixels = SMOOTHING * self.resolution / self.pixel_scale
        smooth = gaussian_filter(np.where(self.usable, light / self.sigma, 0), pixels)
        return self.usable * smooth * np.sqrt(4 * np.pi * pixels**2 / self.sum_variance)

    def binned(self, factor: int) -> "Frame":
        """The means of squares of pixels, with their noise taken as white."""
        if factor == 1:
            return replace(self, psf=Psf(self.psf.on_pixels))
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
            psf=Psf(resampled(self.psf.on_pixels, factor)),
            correlation=white(),
            shot=0.0,
        )


def _convolved(images: np.ndarray, kernel: np.ndarray) -> np.ndarray:
    sides = list(zip(images.shape[-2:], kernel.shape[-2:], strict=True))
    size = [max(fft.next_fast_len(n + k // 2, True), k) for n, k in sides]
    blurred = fft.irfft2(fft.rfft2(images, size) * fft.rfft2(kernel, size), size)
    y, x = (slice(k // 2, k // 2 + n) for n, k in sides)
    return np.asarray(blurred[..., y, x])


def middle(image: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The pixels about the centre of `image` [y, x]."""
    y, x = ((n - kept) // 2 for n, kept in zip(image.shape, shape, strict=True))
    return image[y : y + shape[0], x : x + shape[1]]
