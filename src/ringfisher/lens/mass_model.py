"""What ray tracing needs of any smooth lens."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import torch
from torch import Tensor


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
