"""The separate patches of light in an image: arcs, their knots and neighbours alike."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import binary_dilation, label
from skimage.morphology import h_maxima
from skimage.segmentation import watershed

from ringfisher.fit.extent import DETECTION
from ringfisher.model.data.frame import Frame
from ringfisher.model.light.neighbour import Neighbour

# In σ of the smoothed image: the least peak.
PEAK = 5.0
# Two peaks are apart if ln(significance + SOFTENING) dips by this much between them: by a fifth
# of a bright one, and by 2.4σ for the faintest.
DIP, SOFTENING = 0.2, 8.0
LOPSIDED = 0.05


@dataclass(frozen=True, eq=False)
class Segment:
    weights: np.ndarray  # [y, x] how surely each pixel belongs to it
    place: np.ndarray  # (x, y) of its peak
    moments: np.ndarray  # [2, 2] of its light about that, in arcsec²
    flux: float
    width: float  # arcsec, the radius of a circle of its area

    @property
    def significance(self) -> float:
        return float(np.linalg.norm(self.weights))

    def stretch(self, centre: np.ndarray) -> float:
        """Its length along a circle about `centre`, over that across it."""
        x, y = self.place - centre + 1e-9
        along, across = np.array([-y, x]), np.array([x, y])
        return float(np.sqrt((along @ self.moments @ along) / (across @ self.moments @ across)))

    def is_straight(self, theta: np.ndarray, centre: np.ndarray) -> bool:
        """Whether it is clearly less than half as curved as a circle about `centre`.

        `theta` [y, x, 2] holds the pixels' places.
        """
        own = self.weights > 0.1 * self.weights.max()
        weights, radius = self.weights[own], np.linalg.norm(self.place - centre)
        z = (theta[own] - self.place) @ [1, 1j] / np.sign(complex(*self.place - centre))
        design = np.array([z.imag**0, z.imag, -(z.imag**2) / (2 * radius)])
        bend = np.linalg.lstsq((design * weights**0.5).T, z.real * weights**0.5)[0][2]
        # A lopsided galaxy bends by a share of its width, which on a short patch is a sharp curve.
        sagitta = np.cov(z.imag, aweights=weights, ddof=0) / (2 * radius)
        return bool((0.5 - bend) * sagitta > LOPSIDED * np.linalg.eigvalsh(self.moments)[0] ** 0.5)

    def neighbour(self) -> Neighbour:
        """A start for its light, if it is one."""
        (xx, xy), (_, yy) = self.moments
        return Neighbour(np.append(self.place, np.array([xx - yy, 2 * xy]) / (xx + yy)), self.width)


def segments_of(frame: Frame, light: np.ndarray, significance: np.ndarray) -> list[Segment]:
    """Of `light`, whose smoothed S/N is `significance`; the most significant first."""
    height = np.log(significance.clip(min=0) + SOFTENING)
    peaks = (h_maxima(height, DIP) > 0) & (significance > PEAK)
    markers, count = label(peaks, np.ones((3, 3)))
    labels, found = watershed(-height, markers, mask=significance > DETECTION), []
    for own in (labels == index + 1 for index in range(count)):
        top = significance[own].max()
        head = own & (significance > 0.85 * top)
        place = np.average(frame.theta[head], 0, significance[head])
        body = own & (significance > 0.3 * top)
        offset, weight = frame.theta[body] - place, significance[body] / significance[body].sum()
        moments = (offset.T * weight) @ offset + np.eye(2) * frame.pixel_scale**2 / 12
        width = frame.pixel_scale * np.sqrt(own.sum() / np.pi)
        weights = own * (significance - DETECTION)
        found.append(Segment(weights, place, moments, float(light[own].sum()), float(width)))
    return sorted(found, key=lambda each: -each.significance)


def as_neighbours(
    frame: Frame, image: np.ndarray, segments: list[Segment], everything: np.ndarray
) -> list[Neighbour]:
    """Each one's light in `image`, clear of the others' pixels in `everything` [y, x]."""
    return [
        each.neighbour().fitted(frame, image, everything & ~binary_dilation(each.weights > 0))
        for each in segments
    ]
