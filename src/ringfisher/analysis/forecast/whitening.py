"""Data with the nuisance marginalised out, and quadratic forms of noisy mocks.

With W the root of P⊥, the residual of a fit becomes z = W b + ε: a signal b plus unit white noise,
whatever the macro-model and whichever source the prior has supplied.
"""

import torch
from torch import Tensor


def paired_forms(
    signals: Tensor, mapped_signals: Tensor, noise: Tensor, mapped_noise: Tensor
) -> Tensor:
    """(s + ε)ᵀ M (s + ε) for every signal with every noise draw, [signal, draw].

    The arguments are s, M s, ε and M ε as columns. Pairing costs one matrix product, so each
    realisation of the haloes can meet thousands of realisations of the noise.
    """
    return (
        (signals * mapped_signals).sum(0)[:, None]
        + 2 * mapped_signals.T @ noise
        + (noise * mapped_noise).sum(0)
    )


def inverse_covariance(modes: Tensor, power: Tensor) -> Tensor:
    """(1 + A P Aᵀ)⁻¹, for A = W J [dimension, mode] and independent modes of power P [mode]."""
    covariance = (modes * power) @ modes.T
    covariance.diagonal().add_(1)
    return torch.cholesky_inverse(torch.linalg.cholesky(covariance))
