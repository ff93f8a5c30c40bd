"""Priors whose covariance is a convolution, applied by FFT on a grid twice the source's size."""

from abc import abstractmethod
from functools import cached_property

import torch
from torch import Tensor

from ringfisher.marginalization.priors.base import Prior

# Source pixels transformed at once: few enough to stay in cache.
BLOCK_VALUES = 2**15


class StationaryPrior(Prior):
    @abstractmethod
    def spectrum(self) -> Tensor:
        """[2N, N + 1] eigenvalues of the convolution, laid out as `rfft2` has them."""

    def extend(self, images: Tensor) -> Tensor:
        """[..., N, N] continued over the larger grid; what this leaves out is zero."""
        return images

    def covariance(self, vectors: Tensor) -> Tensor:
        n = self.jacobian.size
        images = vectors.T.contiguous().reshape(-1, n, n)
        blocks = [self._convolve(block) for block in images.split(max(1, BLOCK_VALUES // n**2))]
        return torch.cat(blocks).reshape(-1, n * n).T.contiguous()

    def _convolve(self, images: Tensor) -> Tensor:
        n = self.jacobian.size
        spectrum = torch.fft.rfft2(self.extend(images), s=(2 * n, 2 * n))
        torch.view_as_real(spectrum).mul_(self._spectrum[..., None])
        return torch.fft.irfft2(spectrum, s=(2 * n, 2 * n))[:, :n, :n]

    @cached_property
    def _spectrum(self) -> Tensor:
        return self.spectrum()
