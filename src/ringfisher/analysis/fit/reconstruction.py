"""The best source for one macro-model, solved in data space."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor

from ringfisher.fisher.priors import Prior
from ringfisher.fisher.solvers.cholesky import BlockTridiagonal, Cholesky
from ringfisher.fisher.spectrum import Spectrum
from ringfisher.model.lens.detector import PixelGrid
from ringfisher.model.lens.mass_model import MassModel
from ringfisher.model.response.kernels import SourceGrid
from ringfisher.model.response.linear import linearize
from ringfisher.model.response.scene import TracedLens
from ringfisher.model.response.simulator import Simulator
from ringfisher.model.response.source_jacobian import SourceJacobian


@dataclass(frozen=True)
class Image:
    """Data, and all of its model but the macro-model."""

    detector: PixelGrid
    psf: Tensor
    supersampling: int
    data: Tensor  # [pixel]
    sigma: Tensor  # [pixel]
    light: Tensor  # [pixel, n] further light, whose amplitudes have the prior N(0, 1)
    grid: SourceGrid
    truncation: float
    prior: Callable[[SourceGrid, SourceJacobian], Prior]
    prior_mean: Tensor  # [y, x] of the source


class Inversion:
    """The linear problem that is left once the macro-model is fixed."""

    def __init__(self, image: Image, macro: MassModel) -> None:
        self.image, self.macro = image, macro
        self.lens = TracedLens.trace(macro, image.detector, image.psf, image.supersampling)
        self.simulator = Simulator(self.lens.rays, image.grid, image.truncation)
        mean, on_sky = linearize(self.simulator, image.prior_mean)
        self.jacobian = SourceJacobian(on_sky, self.lens.optics.readout(image.sigma))
        self.prior = image.prior(image.grid, self.jacobian)
        self.coupling = self.prior.coupling()
        self.target = image.data / image.sigma - self.jacobian.readout @ mean.image
        constant = self.jacobian.apply(torch.ones_like(image.prior_mean).reshape(-1, 1))
        self.constant = constant[:, : int(self.prior.frees_constant)]

    def best_strength(self) -> float:
        """With the noise's scale free, or the misfit of a poor start would pass for fine detail."""
        return Spectrum(self.coupling, self.constant).best_strength(self.target, trust_noise=False)

    def solve(self, strength: float) -> "Reconstruction":
        solver = Cholesky(self.coupling, strength, BlockTridiagonal.of(self.coupling.matrix))
        return Reconstruction(self, solver, self.target)


@dataclass(frozen=True)
class Reconstruction:
    inversion: Inversion
    solver: Cholesky
    target: Tensor  # [pixel] whitened data, less the image of the prior's mean

    def of(self, target: Tensor) -> "Reconstruction":
        """The same operator applied to other whitened data."""
        return replace(self, target=target)

    def moved(self, shift: Tensor) -> "Reconstruction":
        """The best source for the macro-model with `shift` [parameter] added."""
        image, macro = self.inversion.image, self.inversion.macro
        moved = replace(macro, fiducial=macro.fiducial + shift)
        return Inversion(image, moved).solve(self.solver.strength)

    @cached_property
    def linear_terms(self) -> tuple[Tensor, Tensor]:
        """Whitened columns [pixel, n] of the light and the free constant, and their precisions."""
        image, constant = self.inversion.image, self.inversion.constant
        columns = torch.cat([image.light / image.sigma[:, None], constant], dim=1)
        return columns, torch.cat([columns.new_ones(image.light.shape[1]), 0 * constant[0]])

    @cached_property
    def amplitudes(self) -> Tensor:
        columns, precision = self.linear_terms
        left = self.solver.unabsorbed(columns).values
        return torch.linalg.solve(columns.T @ left + precision.diag(), left.T @ self.target)

    @cached_property
    def remainder(self) -> Tensor:
        """[pixel] what the source is left to explain."""
        return self.target - self.linear_terms[0] @ self.amplitudes

    @cached_property
    def residual(self) -> Tensor:
        """[pixel] (data − model)/σ."""
        return self.solver.unabsorbed(self.remainder[:, None]).values[:, 0]

    @property
    def objective(self) -> float:
        """χ² plus the priors' penalties."""
        return float(self.remainder @ self.residual + self.linear_terms[1] @ self.amplitudes**2)

    @property
    def light(self) -> Tensor:
        """[pixel] in the data's units."""
        light = self.inversion.image.light
        return light @ self.amplitudes[: light.shape[1]]

    @cached_property
    def source(self) -> Tensor:
        """[y, x] the posterior mean: the prior's, plus S Bᵀ C⁻¹ r, plus the free constant."""
        inversion, mean = self.inversion, self.inversion.image.prior_mean
        weights = self.solver.solve(self.remainder[:, None]).values
        change = inversion.prior.covariance(inversion.jacobian.adjoint(weights))
        return (
            mean
            + change.reshape(mean.shape)
            + self.amplitudes[inversion.image.light.shape[1] :].sum()
        )

    def macro_columns(self) -> Tensor:
        """[pixel, parameter] whitened, for the reconstructed source."""
        response, _ = linearize(self.inversion.simulator, self.source)
        return self.inversion.jacobian.readout @ response.macro_columns
