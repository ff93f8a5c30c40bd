"""A lens's critical curves and caustics."""

import contourpy
import numpy as np
import torch

from ringfisher.model.data.pixels import grid_points
from ringfisher.model.haloes.line_of_sight import MainLens
from ringfisher.model.mass.lens import Lens

# Even, so that no sample falls on the lens centre.
SAMPLES = 400


def critical_curves(
    lens: Lens, width: float, device: torch.device, exact: bool = True
) -> tuple[np.ndarray, np.ndarray]:
    """In a square of side `width` (arcsec) about the lens. Unless `exact`, good to 10⁻⁵″.

    Each is [point, 2] in arcsec, with a row of NaN after each separate curve.
    """
    theta = grid_points((SAMPLES, SAMPLES), width / SAMPLES, device)
    theta += theta.new_tensor(lens.centre)
    a = lens.lensing_matrix(theta) if exact else MainLens.at(lens, theta).lensing_matrix
    determinant = a[..., 0, 0] * a[..., 1, 1] - a[..., 0, 1] * a[..., 1, 0]
    x, y = theta.cpu().numpy().transpose(2, 0, 1)
    lines = contourpy.contour_generator(x, y, determinant.cpu().numpy()).lines(0.0)
    gap = np.full((1, 2), np.nan)
    # det A changes sign through infinity at a cusp, which leaves a loop of a few cells there.
    pieces = [np.vstack([np.asarray(line), gap]) for line in lines if len(line) > 16]
    critical = np.vstack(pieces or [gap])
    return critical, critical - lens.deflection(theta.new_tensor(critical)).cpu().numpy()
