"""All that a limit does not know: the half-mode mass, and what is marginalised beside it."""

from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np
from scipy.special import ndtr

from ringfisher.io.settings.limits import Limits
from ringfisher.model.haloes.mass_function import WARM_FALL

USUAL_FRACTION = 0.01


@dataclass(frozen=True)
class Universe:
    """Each is a number, or an array of draws, with its name and its meaning in `limits`."""

    half_mode_mass: Any = 0.0
    subhalo_fraction: Any = USUAL_FRACTION
    dense_share: Any = 0.0
    subhalo_concentration: Any = 1.0
    field_concentration: Any = 1.0
    warm_concentration: Any = WARM_FALL
    line_of_sight_amplitude: Any = 1.0
    shining_mass: Any = 2e11
    completeness: Any = 1.0
    false_alarm_gradient: Any = 1.0
    false_alarms: Any = 1.0

    @classmethod
    def usual(cls, priors: Limits) -> Self:
        """Cold, with the usual fraction and no dense haloes. The rest lie within `priors`."""
        allowed = {n: np.clip(getattr(cls, n), *getattr(priors, n)) for n in NUISANCES}
        return replace(cls(**allowed), subhalo_fraction=USUAL_FRACTION, dense_share=0.0)

    @classmethod
    def drawn(cls, priors: Limits, half_mode_mass: np.ndarray, normals: np.ndarray) -> Self:
        """Standard `normals` [..., nuisance] become draws of the priors."""
        ends = np.array([getattr(priors, name) for name in NUISANCES])
        values = ends[:, 0] * (ends[:, 1] / ends[:, 0]) ** ndtr(normals)
        return cls(half_mode_mass, *np.moveaxis(values, -1, 0))


NUISANCES = tuple(field.name for field in fields(Universe))[1:]
