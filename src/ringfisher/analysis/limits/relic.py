"""The thermal relic that has a given half-mode mass, by Schneider et al. (2012)."""

import math

import numpy as np

from ringfisher.model.cosmology import astropy_model

# Of the transfer function [1 + (αk)^2μ]^(−5/μ), which is ½ at the half-mode wavelength.
MU = 1.12


def relic_mass(half_mode_mass: np.ndarray, cosmology: str) -> np.ndarray:
    """In keV. M = (4π/3) ρ̄ (λ/2)³, and α = 0.049 m^−1.11 (Ω/0.25)^0.11 (h/0.7)^1.22 Mpc/h."""
    model = astropy_model(cosmology)
    density = model.Om0 * model.critical_density0.to_value("Msun/Mpc3")
    wavelength = 2 * np.cbrt(3 * half_mode_mass / (4 * math.pi * density))
    alpha = wavelength / math.tau * (2 ** (MU / 5) - 1) ** (0.5 / MU)
    at_one_kev = 0.049 * (model.Odm0 / 0.25) ** 0.11 * (model.h / 0.7) ** 1.22 / model.h
    return (at_one_kev / alpha) ** (1 / 1.11)
