"""How much of a halo the field would hide, since without it in the model the field's Δ rises.

Let I(Δ) be its Δχ² under a field of that Δ, and D(Δ) the rise of −2 ln Z as Δ leaves the lens's
own Δ₁. Its refit is expected to gain the least of I(Δ) + D(Δ). So to reach a threshold t it needs

    I(Δ₁)/c = max over Δ of (t² − D(Δ)/c) I(Δ₁)/I(Δ),    for the scatter c
"""

import numpy as np

from ringfisher.fit.calibration import on_the_arcs
from ringfisher.fit.observed import ObservedFit
from ringfisher.model import accuracy
from ringfisher.model.mass.field import AMPLITUDES, Modes


def needed_significance(fit: ObservedFit, level: float) -> float:
    """The √(Δχ²/c) in this `fit` at which a halo on its arcs reaches `level`, in the median."""
    assert fit.fields
    mass, x = fit.fields.mass, fit.response(on_the_arcs(fit, accuracy.HIDDEN_HALOES))
    modes = fit.wave_columns(fit.fields.waves, [own.shapes for own in fit.fields.modes])[0][0]
    left = fit.projector @ x
    information, shared = (x * left).sum(0).cpu().numpy(), (left.T @ modes).cpu().numpy()
    return float(np.median(needed(mass, information, shared, level)))


def needed(mass: Modes, information: np.ndarray, shared: np.ndarray, level: float) -> np.ndarray:
    """[halo], for I(Δ₁) [halo] and the products with the modes [halo, mode] under Δ₁."""
    amplitudes = np.append(mass.amplitude, AMPLITUDES)[:, None]
    factors = 1 + amplitudes**2 * mass.information
    gains = mass.gains(amplitudes[:, 0])
    taken = np.square(shared * factors[0]) @ (amplitudes**2 / factors).T
    left = 1 - (taken - taken[:, :1]) / information[:, None].clip(min=1e-300)
    room = level**2 - (gains[0] - gains).clip(min=0) / mass.scatter
    return np.asarray(np.sqrt((room / left.clip(min=1e-6)).max(1)))
