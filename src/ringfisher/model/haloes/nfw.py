"""The projected NFW profile, as a function of x = θ/θ_s and in units of κ_s.

Written out here because the version in caustics 1.7 is NaN at x = 1 and wrong beside it.
"""

import numpy as np
import torch
from scipy.special import expi, sici
from torch import Tensor

# Nearer the centre than this the formulae lose their digits; the mass within is 1e-9 of a halo's.
CORE = 1e-5


def convergence(x: Tensor, truncation: float | Tensor | None = None) -> Tensor:
    """κ/κ_s = 2 (1 − F)/(x² − 1), if it has no `truncation` as in `mean_convergence`."""
    return convergence_at_square(x * x, truncation)


def convergence_at_square(x2: Tensor, truncation: float | Tensor | None = None) -> Tensor:
    """`convergence`, from x²."""
    whole = _untruncated(x2)
    if truncation is None:
        return whole
    tau, x = (
        torch.as_tensor(truncation, dtype=x2.dtype, device=x2.device),
        x2.sqrt().clamp(min=CORE),
    )
    t2, edge = tau * tau, torch.hypot(tau, x)
    lost = (t2 - 1) / tau * torch.log(x / (tau + edge)) - torch.pi
    return t2 / (t2 + 1) ** 2 * ((t2 + 1) * whole + 4 * _arc(x, 1 - x * x) + 2 * lost / edge)


def transform(k: np.ndarray, tau: np.ndarray | None = None) -> np.ndarray:
    """The convergence's Fourier transform over 4π κ_s θ_s², at k in units of 1/θ_s."""
    si, ci = sici(k)
    whole = np.sin(k) * (np.pi / 2 - si) - np.cos(k) * ci
    if tau is None:
        return np.asarray(whole)
    # By partial fractions of the density. Beyond kτ = 500, the last one's integral is 1/(kτ).
    t2, u = tau * tau, np.minimum(k * tau, 500)
    odd = np.sin(k) * ci + np.cos(k) * (np.pi / 2 - si) - np.pi / 2 * np.exp(-u)
    even = (np.exp(-u) * expi(u) - np.exp(u) * expi(-u)) / 2 * u / (k * tau)
    return np.asarray(t2 / (t2 + 1) * (whole + (2 * odd + (1 - t2) * even / tau) / (k * (t2 + 1))))


def _untruncated(x2: Tensor) -> Tensor:
    """Most of a population's time is spent here, nearly all at x > 1."""
    excess = x2 - 1
    inverse = excess.rsqrt()  # so that F = (π/2 − arctan inverse) · inverse
    kappa = inverse.atan().sub_(torch.pi / 2).mul_(inverse).add_(1).div_(excess).mul_(2)
    near = (excess < 0.1).nonzero(as_tuple=True)
    x = x2[near].clamp(min=CORE**2).sqrt()
    u = 1 - x * x
    series = 2 / 3 + u * (2 / 5 + u * 2 / 7)
    kappa[near] = torch.where(u.abs() < 1e-4, series, 2 * (_arc(x, u) - 1) / u)
    return kappa


def mean_convergence(x: Tensor, truncation: float | Tensor | None = None) -> Tensor:
    """The mean of κ/κ_s inside x; times κ_s (θ − θ_halo), it is the deflection.

    `truncation` is τ = r_t/r_s, for a density that is multiplied by r_t²/(r² + r_t²)
    (Baltz, Marshall and Oguri 2009).
    """
    x = x.clamp(min=CORE)
    x2 = x * x
    arc = _arc(x, 1 - x2)
    if truncation is None:
        return 4 * (torch.log(x / 2) + arc) / x2
    tau = torch.as_tensor(truncation, dtype=x.dtype, device=x.device)
    t2 = tau * tau
    edge = torch.sqrt(t2 + x2)
    mass = (
        (t2 - 1 + 2 * x2) * arc
        + torch.pi * (tau - edge)
        + (t2 - 1) * (tau.log() + edge / tau * torch.log(x / (tau + edge)))
    )
    return 4 * t2 / (t2 + 1) ** 2 * mass / x2


def _arc(x: Tensor, u: Tensor) -> Tensor:
    """F(x) = artanh(√u)/√u with u = 1 − x², which is arctan(√−u)/√−u beyond x = 1."""
    root = u.abs().clamp_(min=1e-300).sqrt_()
    # artanh √u = ln((1 + √u)/x), arranged to keep its digits both at x → 0 and at x → 1.
    inside = torch.log1p((root + u / (1 + x)) / x)
    return torch.where(u > 0, inside, torch.atan(root)) / root
