"""What maps and forecasts need of a model at its best, whether it was fitted or is the truth."""

from abc import ABC, abstractmethod

from torch import Tensor

from ringfisher.fisher.projector import Projector
from ringfisher.model.data.pixels import PixelGrid
from ringfisher.model.mass.lens import Lens
from ringfisher.model.response.response import Response


class Fit(ABC):
    @property
    @abstractmethod
    def lens(self) -> Lens: ...

    @property
    @abstractmethod
    def detector(self) -> PixelGrid:
        """The pixels on which its maps are drawn."""

    @property
    @abstractmethod
    def response(self) -> Response: ...

    @property
    @abstractmethod
    def projector(self) -> Projector:
        """P⊥, with the light and the lens marginalised."""

    def for_many(self) -> Projector:
        """The same, in whichever form is quicker for thousands of columns."""
        return self.projector

    def delta_chi2(self, alpha: Tensor) -> Tensor:
        """[n] for small deflections α [cell, ray, 2, n] at the `response`'s rays."""
        return self.projector.quadratic(self.response(alpha))
