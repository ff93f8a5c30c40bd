"""Curvature regularisation: the penalty λ N² ‖L s‖², or λ ∫ (∇²s)² on a field of unit width."""

from torch import Tensor

from ringfisher.marginalization.priors.gradient import Gradient


class Curvature(Gradient):
    def spectrum(self) -> Tensor:
        return (super().spectrum() / self.jacobian.size) ** 2
