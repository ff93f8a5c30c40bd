"""COOLEST's light profiles, as functions of position in the data's units per detector pixel."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ringfisher.io.readers.coolest.document import Node
from ringfisher.io.readers.coolest.grids import edges, read_grid, read_points

# A Sérsic profile is drawn out to this fraction of I_eff: 6 half-light radii at n = 1, 20 at n = 4.
FAINTEST = 2e-4


@dataclass(frozen=True)
class Light:
    at: Callable[[np.ndarray, np.ndarray], np.ndarray]  # of x and y in arcsec, of one shape
    box: np.ndarray  # [(x, y), (low, high)] arcsec; dark outside
    pixels: np.ndarray | None = None  # [y, x] filling the box, for a regular grid
    cusp: tuple[float, float] | None = None  # (x, y) arcsec
    detail: float = math.inf  # arcsec; pixels larger than this blur the profile


def sersic(profile: Node, pixel_scale: float) -> Light:
    # Analytic profiles are per arcsec², whereas grids are already per detector pixel.
    amplitude = profile.estimate("I_eff").number() * pixel_scale**2
    radius, n = profile.estimate("theta_eff").positive(), profile.estimate("n").number(0.2, 20)
    q, phi = profile.estimate("q").number(0.01, 1), profile.angle("phi")
    x0, y0 = profile.estimate("center_x").number(), profile.estimate("center_y").number()
    b = 1.9992 * n - 0.3271
    cos, sin = math.cos(phi), math.sin(phi)

    def at(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        along, across = (x - x0) * cos + (y - y0) * sin, (y - y0) * cos - (x - x0) * sin
        r = np.sqrt(q * along**2 + across**2 / q)
        return amplitude * np.exp(-b * ((r / radius) ** (1 / n) - 1))

    major = radius * (1 - math.log(FAINTEST) / b) ** n / math.sqrt(q)
    half_x, half_y = major * math.hypot(cos, q * sin), major * math.hypot(sin, q * cos)
    box = np.array([[x0 - half_x, x0 + half_x], [y0 - half_y, y0 + half_y]])
    return Light(at, box, cusp=(x0, y0), detail=radius * math.sqrt(q) / 3)


def regular_grid(profile: Node) -> Light:
    """Linear between pixel centres, falling to a border of dark pixels."""
    grid = profile["parameters"]["pixels"]
    layer, box = read_grid(grid, "image"), edges(grid)
    if (box[:, 0] >= box[:, 1]).any():
        raise grid.error(
            f"has a field of view of {box.tolist()}. Give its outer edges from low to high."
        )
    if not np.isfinite(layer.values).all():
        raise grid.error(f"names {layer.origin}, which has NaN or infinite pixels. Set them to 0.")
    cell = np.ptp(box, axis=1) / layer.values.shape[::-1]
    # Without the border, whoever interpolates the pixels would have to guess what lies beyond.
    pixels, box = np.pad(layer.values, 1), box + np.outer(cell, [-1, 1])

    def at(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        from scipy.ndimage import map_coordinates

        index = [(y - box[1, 0]) / cell[1] - 0.5, (x - box[0, 0]) / cell[0] - 0.5]
        return map_coordinates(pixels, index, order=1)

    return Light(at, box, pixels=pixels, detail=cell.min())


def irregular_grid(profile: Node) -> Light:
    """Linear on the Delaunay triangles, and dark outside them."""
    from scipy.interpolate import LinearNDInterpolator
    from scipy.spatial import KDTree, QhullError

    grid = profile["parameters"]["pixels"]
    points = read_points(grid)
    position = points[:, :2]
    try:
        at = LinearNDInterpolator(position, points[:, 2], fill_value=0.0)
    except (QhullError, ValueError):
        raise grid.error("has points that span no area. Export the source again.") from None
    spacing = KDTree(position).query(position, k=2)[0][:, 1]
    box = np.column_stack([position.min(axis=0), position.max(axis=0)])
    return Light(at, box, detail=float(np.median(spacing)))
