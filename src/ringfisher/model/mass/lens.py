"""What ray tracing needs of any smooth lens, and its critical curves and caustics."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import contourpy
import numpy as np
import torch
from torch import Tensor

from ringfisher.model.data.pixels import grid_points


@dataclass(frozen=True)
class MassModel(ABC):
    names: tuple[str, ...]
    fiducial: Tensor  # [parameter]

    @property
    @abstractmethod
    def centre(self) -> Tensor:
        """[2] in arcsec: where the deflection may be singular."""

    @abstractmethod
    def deflection(self, parameters: Tensor, theta: Tensor) -> Tensor:
        """α [..., 2] at θ [..., 2], both in arcsec, differentiable in both arguments."""

    def lensing_matrix(self, theta: Tensor) -> Tensor:
        """A = ∂β/∂θ, [..., 2, 2], at the fiducial parameters."""
        return torch.func.jacfwd(
            lambda shift: theta + shift - self.deflection(self.fiducial, theta + shift)
        )(theta.new_zeros(2))

    def parameter_derivatives(self, theta: Tensor) -> Tensor:
        """∂α/∂parameters, [..., 2, parameter], at the fiducial parameters."""
        return torch.func.jacfwd(self.deflection)(self.fiducial, theta)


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
