"""Critical curves (det A = 0) and their images in the source plane, the caustics."""

import contourpy
import numpy as np
import torch
from torch import Tensor

from ringfisher.lens.detector import grid_points
from ringfisher.lens.mass_model import MassModel

# Even, so that no sample falls on the lens centre.
SAMPLES = 400


def critical_curves(macro: MassModel, width: float) -> tuple[Tensor, Tensor]:
    """Critical curves and caustics in a square of side `width` (arcsec) about the lens.

    Each is [point, 2] in arcsec, with a row of NaN after each separate curve.
    """
    theta = grid_points((SAMPLES, SAMPLES), width / SAMPLES, macro.fiducial.device) + macro.centre
    determinant = torch.linalg.det(macro.lensing_matrix(theta))
    x, y = theta.cpu().numpy().transpose(2, 0, 1)
    lines = contourpy.contour_generator(x, y, determinant.cpu().numpy()).lines(0.0)
    gap = np.full((1, 2), np.nan)
    # det A changes sign through infinity at a cusp, which leaves a loop of a few cells there.
    pieces = [np.vstack([np.asarray(line), gap]) for line in lines if len(line) > 16]
    critical = theta.new_tensor(np.vstack(pieces or [gap]))
    return critical, critical - macro.deflection(macro.fiducial, critical)
