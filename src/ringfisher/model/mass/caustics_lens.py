"""A user's own caustics lens, standing in for the macro-model."""

import copy
from dataclasses import dataclass

import torch
from caustics import Cosmology, ThinLens
from torch import Tensor

from ringfisher.errors import InputError
from ringfisher.model.mass.lens import MassModel


@dataclass(frozen=True)
class CausticsLens(MassModel):
    """Every parameter of the lens is free, except its redshifts and its cosmology."""

    lens: ThinLens

    @classmethod
    def of(cls, lens: ThinLens, device: torch.device) -> "CausticsLens":
        lens = copy.deepcopy(lens).to(device=device, dtype=torch.float64)
        for parameter in lens.all_params:
            if parameter.pointer:
                continue
            fixed = parameter.name in ("z_l", "z_s") or any(
                isinstance(parent, Cosmology) for parent in parameter.parents
            )
            if parameter.value is None and not fixed:
                raise InputError(
                    f"The lens's parameter {parameter.name} has no value. Give it one."
                )
            if not fixed:
                parameter.to_dynamic()
            elif parameter.value is not None:
                parameter.to_static()
            else:
                parameter.to_static(torch.nan)  # harmless unless the deflection needs it
        names = tuple(p.name for p in lens.dynamic_params for _ in range(p.value.numel()))
        values = torch.cat([p.value.flatten() for p in lens.dynamic_params])
        return cls(names, values.detach().to(device, torch.float64), lens)

    @property
    def centre(self) -> Tensor:
        if "x0" in self.names and "y0" in self.names:
            return self.fiducial[[self.names.index("x0"), self.names.index("y0")]]
        return self.fiducial.new_zeros(2)

    def deflection(self, parameters: Tensor, theta: Tensor) -> Tensor:
        x, y = theta.unbind(-1)
        return torch.stack(self.lens.reduced_deflection_angle(x, y, parameters), dim=-1)
