"""The macro-model: caustics' elliptical power law, multipoles and external shear."""

import cmath
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from ringfisher.model.mass.lens import MassModel

# Below this ellipticity the position angle is round-off, and the EPL is expanded about a circle.
ROUND = 1e-8
SINGLE = ("x0", "y0", "einstein_radius", "t")
SATELLITE = "satellite_"
# In arcsec. It keeps a satellite's deflection smooth at its centre.
SATELLITE_CORE = 1e-3


@dataclass(frozen=True)
class MacroModel(MassModel):
    """Named parameters and their fiducial values. Lengths in arcsec, angles in radians from +x.

    Both forms have x0, y0, einstein_radius and the slope t. `polar` adds q, phi, gamma_ext, phi_ext
    and a_ℓ, phi_ℓ. `cartesian` writes each (amplitude, angle) pair as cos and sin amplitudes,
    so that no direction is lost where an amplitude is zero: e_cos, e_sin for e = (1 − q)/(1 + q),
    gamma_cos, gamma_sin, and a_ℓ_cos, a_ℓ_sin. Isothermal spheres, counted from 1, come last:
    satellite_1_x0, satellite_1_y0 and satellite_1_einstein_radius.
    """

    multipoles: tuple[int, ...]

    @classmethod
    def from_polar(
        cls,
        values: Mapping[str, float],
        multipoles: Sequence[int],
        parametrization: str,
        device: torch.device,
    ) -> "MacroModel":
        chosen = {name: values[name] for name in SINGLE}
        for size_name, angle_name, stem, order in _pairs(multipoles):
            size = values.get(size_name, 1.0 if size_name == "q" else 0.0)
            angle = values.get(angle_name, 0.0)
            if parametrization == "polar":
                chosen |= {size_name: size, angle_name: angle}
            else:
                amplitude = (1 - size) / (1 + size) if size_name == "q" else size
                chosen[f"{stem}_cos"] = amplitude * math.cos(order * angle)
                chosen[f"{stem}_sin"] = amplitude * math.sin(order * angle)
        chosen |= {name: value for name, value in values.items() if name.startswith(SATELLITE)}
        fiducial = torch.tensor(list(chosen.values()), dtype=torch.float64, device=device)
        return cls(tuple(chosen), fiducial, tuple(multipoles))

    def polar_values(self) -> dict[str, float]:
        """The fiducial values of a `cartesian` model, as `from_polar` takes them."""
        p = dict(zip(self.names, self.fiducial.tolist(), strict=True))
        values = {name: p[name] for name in SINGLE}
        for size_name, angle_name, stem, order in _pairs(self.multipoles):
            size, angle = cmath.polar(complex(p[f"{stem}_cos"], p[f"{stem}_sin"]))
            values[size_name] = (1 - size) / (1 + size) if size_name == "q" else size
            values[angle_name] = angle / order
        return values | {name: value for name, value in p.items() if name.startswith(SATELLITE)}

    def value(self, name: str) -> float:
        return float(self.fiducial[self.names.index(name)])

    def with_values(self, **values: float) -> "MacroModel":
        given = dict(zip(self.names, self.fiducial.tolist(), strict=True)) | values
        return replace(self, fiducial=self.fiducial.new_tensor([given[n] for n in self.names]))

    def shifted(self, x: float, y: float) -> "MacroModel":
        """With every galaxy moved by so many arcsec."""
        steps = [{"x0": x, "y0": y}.get(name[-2:], 0) for name in self.names]
        return replace(self, fiducial=self.fiducial + self.fiducial.new_tensor(steps))

    @property
    def centre(self) -> Tensor:
        return self.fiducial[:2]

    def deflection(self, parameters: Tensor, theta: Tensor) -> Tensor:
        from caustics import func  # takes seconds, and most jobs read rays already traced

        p = dict(zip(self.names, parameters.unbind(), strict=True))
        x, y = theta.unbind(-1)
        alpha = _power_law(p, x, y)
        shear = _amplitudes(p, "gamma", "gamma_ext", "phi_ext", 2)
        alpha = alpha + torch.stack(
            func.reduced_deflection_angle_external_shear(p["x0"], p["y0"], *shear, x, y), dim=-1
        )
        for order in self.multipoles:
            # sin ℓφ is cos ℓφ turned by π/2ℓ.
            amplitudes = _amplitudes(p, f"a_{order}", f"a_{order}", f"phi_{order}", order)
            orders = theta.new_tensor([order, order])
            angles = theta.new_tensor([0, math.pi / (2 * order)])
            alpha = alpha + torch.stack(
                func.reduced_deflection_angle_multipole(
                    p["x0"], p["y0"], orders, torch.stack(amplitudes), angles, x, y
                ),
                dim=-1,
            )
        for stem in (n[:-2] for n in p if n.startswith(SATELLITE) and n.endswith("x0")):
            offset = theta - torch.stack([p[f"{stem}x0"], p[f"{stem}y0"]])
            distance = (offset.square().sum(-1, keepdim=True) + SATELLITE_CORE**2).sqrt()
            alpha = alpha + p[f"{stem}einstein_radius"] * offset / distance
        return alpha


def _pairs(multipoles: Sequence[int]) -> list[tuple[str, str, str, int]]:
    """Each amplitude and angle, the stem of their `cartesian` names, and their order."""
    fixed = [("q", "phi", "e", 2), ("gamma_ext", "phi_ext", "gamma", 2)]
    return fixed + [(f"a_{order}", f"phi_{order}", f"a_{order}", order) for order in multipoles]


def _amplitudes(
    p: Mapping[str, Tensor], stem: str, size: str, angle: str, order: int
) -> tuple[Tensor, Tensor]:
    if angle in p:
        return p[size] * torch.cos(order * p[angle]), p[size] * torch.sin(order * p[angle])
    return p[f"{stem}_cos"], p[f"{stem}_sin"]


def _power_law(p: Mapping[str, Tensor], x: Tensor, y: Tensor) -> Tensor:
    from caustics import func

    def epl(q: Tensor, phi: Tensor) -> Tensor:
        # The series falls as eⁿ; caustics' default of 18 terms is short for flat lenses.
        e = max(abs((1 - q.item()) / (1 + q.item())), ROUND)
        terms = 2 + math.ceil(math.log(1e-15) / math.log(e))
        alpha = func.reduced_deflection_angle_epl(
            p["x0"], p["y0"], q, phi, p["einstein_radius"], p["t"], x, y, terms, chunk_size=1
        )
        return torch.stack(alpha, dim=-1)

    def axis_ratio(e: Tensor) -> Tensor:
        return (1 - e) / (1 + e)

    if "q" in p:
        return epl(p["q"], p["phi"])
    e_cos, e_sin = p["e_cos"], p["e_sin"]
    if math.hypot(e_cos.item(), e_sin.item()) > ROUND:
        return epl(axis_ratio(torch.hypot(e_cos, e_sin)), torch.atan2(e_sin, e_cos) / 2)
    # To first order the two components add, and each is smooth through zero.
    zero = torch.zeros_like(e_cos)
    return (
        epl(axis_ratio(e_cos), zero)
        + epl(axis_ratio(e_sin), zero + math.pi / 4)
        - epl(zero + 1, zero)
    )
