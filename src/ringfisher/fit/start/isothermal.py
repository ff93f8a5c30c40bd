"""The lens of a start, traced quickly: an isothermal ellipse with shear, and any spheres."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from ringfisher.model.mass.lens import Lens
from ringfisher.model.mass.satellite import Satellite

NAMES = ("x0", "y0", "einstein_radius", "e_cos", "e_sin", "gamma_cos", "gamma_sin")
# Of e and of the shear, within what a fit allows. The power law's series grows as 1/(1 − e).
FLATTEST, MOST_SHEAR = 0.7, 0.45


def traced(lenses: Tensor, theta: Tensor) -> Tensor:
    """β [lens, point, 2], for the values of `NAMES` [lens, 7] and θ [point, 2]."""
    from caustics import func

    x0, y0, radius, e_cos, e_sin, *shear = lenses.T[..., None]
    e = torch.hypot(e_cos, e_sin).clamp(1e-4, FLATTEST)
    q, phi = (1 - e) / (1 + e), torch.atan2(e_sin, e_cos) / 2
    alpha = func.reduced_deflection_angle_sie(x0, y0, q, phi, radius, *theta.T, 1e-4)
    sheared = func.reduced_deflection_angle_external_shear(x0, y0, *shear, *theta.T)
    return theta - torch.stack(alpha, dim=-1) - torch.stack(sheared, dim=-1)


def differ(one: Lens, other: Lens) -> bool:
    """Whether two lenses are further apart than a fit would take either."""
    gap = max(abs(one.named[name] - other.named[name]) for name in NAMES)
    return abs(other.einstein_radius / one.einstein_radius - 1) > 0.04 or gap > 0.08


@dataclass(frozen=True)
class Isothermal:
    """Its values are those of `NAMES`, and then each sphere's Einstein radius.

    Positions are x + iy. β leaves out the spheres' pull on the lens's centre, so that a change of
    their masses does not move the source.
    """

    lens: Lens  # which holds the spheres' places, and all the priors

    def each(self, field: str) -> np.ndarray:
        return np.asarray(self.lens.each(field)[self._free])

    def at(self, values: np.ndarray) -> Lens:
        whole = self.lens.values
        whole[self._free] = values
        return self.lens.at(whole)

    def bounds(self, least_radius: float) -> np.ndarray:
        """[(low, high), value]."""
        most = np.full(len(self._free), np.inf)
        most[3:7] = np.repeat([FLATTEST, MOST_SHEAR], 2) / np.sqrt(2)
        bounds = np.array([-most, most])
        bounds[0, 2], bounds[0, len(NAMES) :] = least_radius, 0
        return bounds

    def beta(self, values: np.ndarray, z: np.ndarray) -> np.ndarray:
        """[lens, point], for `values` [lens, value]."""
        main, radii = np.split(values, [len(NAMES)], axis=1)
        beta = traced(torch.tensor(main), torch.view_as_real(torch.from_numpy(z)))
        pulls = np.sign(z - self._spheres[:, None]) - self._central_pulls[:, None]
        return np.asarray(torch.view_as_complex(beta).numpy() - radii @ pulls)

    def shift(self, values: np.ndarray) -> complex:
        """The whole lens's β, less `beta`."""
        return complex(-values[len(NAMES) :] @ self._central_pulls)

    @cached_property
    def _free(self) -> list[int]:
        names, parts = list(self.lens.named), zip(self.lens.parts, self.lens.slices, strict=True)
        radii = [own.start + 2 for part, own in parts if isinstance(part, Satellite)]
        return [*map(names.index, NAMES), *radii]

    @cached_property
    def _spheres(self) -> np.ndarray:
        parts = (part for part in self.lens.parts if isinstance(part, Satellite))
        return np.array([complex(*part.values[:2]) for part in parts], dtype=complex)

    @cached_property
    def _central_pulls(self) -> np.ndarray:
        return np.asarray(np.sign(complex(*self.lens.each("mean")[:2]) - self._spheres))
