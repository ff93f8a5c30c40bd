"""How much of the image plane and of the source plane the arcs need."""

import numpy as np
from torch import Tensor

from ringfisher.model.data.frame import Frame
from ringfisher.model.light.mesh import Mesh
from ringfisher.model.mass.lens import Lens

# In σ of the smoothed image.
DETECTION = 3.0
# The mesh reaches this many times as far as the arcs land.
MARGIN = 1.35
NO_ARCS = (
    "No arcs stand out from the noise. Check einstein_radius, x0, y0 and pixel_scale, and that "
    "the noise map is of the kind stated."
)


def arc_weights(significance: np.ndarray) -> np.ndarray:
    """[y, x] how far each pixel stands above the limit of detection, or above 2 % of the peak."""
    return (significance - max(DETECTION, 0.02 * significance.max())).clip(min=0)


def central_range(values: np.ndarray, weights: np.ndarray, tail: float) -> np.ndarray:
    """[2, ...] the quantiles that leave out the share `tail` of the weight at each end."""
    return np.quantile(values, [tail, 1 - tail], axis=0, weights=weights, method="inverted_cdf")


def annulus_radii(frame: Frame, weights: np.ndarray, einstein_radius: float) -> tuple[float, float]:
    """Around the arcs' pixels and the Einstein radius, with a margin."""
    low, high = central_range(frame.distance().ravel(), np.sqrt(weights.ravel()), 0.005)
    margin, edge = 3 * frame.resolution, min(weights.shape) * frame.pixel_scale / 2
    low = max(min(low, einstein_radius) - margin, 0.15 * einstein_radius, 2 * frame.pixel_scale)
    high = min(max(high, einstein_radius) + margin, edge)
    return round(float(min(low, 0.9 * high)), 4), round(float(high), 4)


def without_strays(beta: Tensor, weights: Tensor, lens: Lens) -> Tensor:
    """`weights` [pixel] less the light that is seen only once, and lands far from the rest.

    It is a neighbour as likely as not, says nothing of the lens, and would stretch the mesh.
    """
    points, weight = beta[weights > 0].cpu().numpy(), weights[weights > 0].cpu().numpy()
    middle = central_range(points, weight, 0.5)[0]
    usual = central_range(np.linalg.norm(points - middle, axis=1), weight, 0.25)[1]
    far = (beta - beta.new_tensor(middle)).norm(dim=1) > 2.5 * usual
    once = (beta - beta.new_tensor(lens.centre)).norm(dim=1) > 1.2 * lens.einstein_radius
    return weights * ~(far & once)


def mesh_about(
    beta: Tensor,
    weights: Tensor,
    side: int,
    pixel_scale: float,
    tail: float = 0.005,
    wings: float = 0.0,
) -> Mesh:
    """For arcs whose pixels land at β [pixel, 2]. The share `tail` of them is left at each end.

    `wings` is further room, in arcsec, which at most doubles the mesh.
    """
    points, weight = beta[weights > 0].cpu().numpy(), weights[weights > 0].cpu().numpy()
    middle = central_range(points, weight, 0.5)[0]
    spread = np.linalg.norm(points - middle, axis=1)
    near = spread <= central_range(spread, weight, 0.1)[1]
    centre = np.average(points[near], 0, weight[near] ** 2)
    offset = points - centre
    axes = np.linalg.eigh((offset[near].T * weight[near]) @ offset[near])[1]
    z = offset @ axes
    # Half of the information lies within the core. Detail much finer than a pixel is not seen.
    core = np.maximum(2 * central_range(abs(z), weight**2, 0.5)[0], 2 * pixel_scale)
    ends = central_range(z, np.sqrt(weight), tail)
    limits = ends + np.sign(ends) * np.clip(wings, (MARGIN - 1) * abs(ends), abs(ends))
    limits += [[-pixel_scale], [pixel_scale]]
    limits = np.array([np.minimum(limits[0], -core), np.maximum(limits[1], core)])
    new = beta.new_tensor
    return Mesh(new(centre), new(axes), new(core), new(limits), side)


def even_mesh(mesh: Mesh, width: float | None) -> Mesh:
    """Evenly spaced along x and y, over the same field or over `width` arcsec."""
    middle = mesh.centre + mesh.limits.mean(0) @ mesh.axes.T
    half = width / 2 if width else float(mesh.limits.diff(dim=0).max()) / 2
    return Mesh.even(middle, half, mesh.side)


def source_window(beta: np.ndarray, weights: np.ndarray) -> tuple[float, tuple[float, float]]:
    """The width and the centre of a square about where the arcs' pixels land, β [pixel, 2]."""
    low, high = central_range(beta, np.sqrt(weights), 0.005)
    x, y = (low + high) / 2
    return 1.4 * float((high - low).max()), (float(x), float(y))
