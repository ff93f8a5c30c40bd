"""κ = (a cos mϕ + b sin mϕ)/2√(q x² + y²/q), for the eccentric anomaly ϕ turned with the galaxy."""

import torch

from ringfisher.io.settings.lenses import Macro
from ringfisher.model.mass.multipole import harmonics, usual_width
from ringfisher.model.mass.part import Host, Part, amplitudes

# Harmonics fall as e^(n/2), so those beyond are under 10⁻⁷ for q = 0.3.
ORDERS, HARMONICS = (3, 4), 56


class EllipticalMultipoles(Part):
    def deflection(self, values: torch.Tensor, theta: torch.Tensor, host: Host) -> torch.Tensor:
        steps = torch.arange(2 * HARMONICS, dtype=theta.dtype, device=theta.device)
        u, e = torch.exp(1j * torch.pi / HARMONICS * steps), torch.complex(*host.ellipticity)
        z = (u - e * u.conj()) * (1 - host.ellipticity.square().sum()).rsqrt()  # makes it round
        pairs = zip(ORDERS, values.reshape(-1, 2), strict=True)
        ring = sum((torch.complex(a, -b) * (z / z.abs()) ** m).real for m, (a, b) in pairs)
        c = torch.fft.rfft(ring / z.abs()) / HARMONICS
        return harmonics(dict(enumerate([c[0] / 2, *c[1:-1]])), theta - host.centre)


def parts(einstein_radius: float, macro: Macro) -> list[Part]:
    own = (amplitudes(f"elliptical_{m}", 0, usual_width(m, einstein_radius, macro)) for m in ORDERS)
    return [EllipticalMultipoles([each for pair in own for each in pair])]
