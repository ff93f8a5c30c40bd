"""Every variable of the result stores: its dimensions for one lens, its unit and its meaning.

Brightness is in units of the source's peak, and a whitened value in units of the noise σ.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

_CASE = "resolution strength mode"
_SOURCE = "source_y source_x"
_SAMPLES = "model sample y x"

COORDINATES = {
    "resolution": ("resolution", "1", "source pixels along a side"),
    "strength": ("strength", "1", "prior strength λ"),
    "model": ("model", "1", "population model"),
    "parameter": ("parameter", "1", "macro-model parameter"),
    "m": ("mode", "1", "azimuthal order"),
    "n": ("mode", "1", "radial order"),
    "parity": ("mode", "1", "cos or sin"),
    "k": ("mode", "arcsec-1", "wavenumber"),
    "k_physical": ("mode", "kpc-1", "wavenumber in the lens plane"),
    "k_nyquist": ("", "arcsec-1", "π over the pixel scale"),
    "r_in": ("", "arcsec", "inner radius of the annulus"),
    "r_out": ("", "arcsec", "outer radius of the annulus"),
    "x": ("x", "arcsec", "image-plane x"),
    "y": ("y", "arcsec", "image-plane y"),
    "source_x": ("source_x", "arcsec", "source-plane x"),
    "source_y": ("source_y", "arcsec", "source-plane y"),
    "xy": ("xy", "1", "component"),
}
_MODE_RESULTS = {
    "fisher": ("arcsec-2", "F_aa, before marginalisation"),
    "macro_transfer": ("1", "T with the macro-model free and the source fixed"),
}
VARIABLES = {
    "transfer": {
        "transfer": (_CASE, "1", "T = √(F⊥_aa/F_aa), with macro-model and source free"),
        "residual_fraction": (_CASE, "1", "‖P⊥J_a‖/‖J_a‖"),
        "iterations": (_CASE, "1", "conjugate-gradient iterations; 0 for a factorisation"),
        "solver_residual": (_CASE, "1", "true relative residual; NaN for a factorisation"),
        **{name: ("resolution mode", *rest) for name, rest in _MODE_RESULTS.items()},
    },
    "populations": {
        "coefficients": ("model realization mode", "arcsec", "c_a = ∫ κ φ_a"),
        "count": ("model realization", "1", "haloes in the field"),
        "expected_count": ("model", "1", "integral of the mass function over the field"),
        "power": ("model mode", "arcsec2", "mean of c_a² over the realisations"),
        "convergence": (_SAMPLES, "1", "κ of the first realisations"),
        "projected_convergence": (_SAMPLES, "1", "Σ c_a φ_a of the first realisations"),
    },
    "maps": {
        "image": ("y x", "peak", "lensed image"),
        "sensitivity_before": ("y x", "1", "Σ_a P_a J_ia², for the first population model"),
        "sensitivity_after": ("y x", "1", "Σ_a P_a (P⊥J)_ia², for the first population model"),
        "source": (_SOURCE, "peak", "fiducial source, averaged to at most 512 pixels a side"),
        "degree": (_SOURCE, "peak-2", "(F 1)_p of the source, averaged likewise"),
        "degree_diagonal": (_SOURCE, "peak-2", "F_pp, averaged likewise"),
        "degree_off_diagonal": (_SOURCE, "peak-2", "Σ_q≠p F_pq, averaged likewise"),
        "critical_curve": ("point xy", "arcsec", "det A = 0; NaN separates curves"),
        "caustic": ("point xy", "arcsec", "the critical curves in the source plane"),
        "einstein_radius": ("", "arcsec", "R_E of the macro-model"),
        "fiducial_resolution": ("", "1", "source resolution of these maps"),
        "fiducial_strength": ("", "1", "prior strength of sensitivity_after"),
        "example_mode": ("example", "1", "index along mode"),
        "mode_convergence": ("example y x", "arcsec-1", "φ_a"),
        "mode_response": ("example y x", "arcsec-1", "whitened J_a"),
        "macro_response": ("parameter y x", "1", "whitened response, per unit of the parameter"),
        "parameter_transfer": ("parameter mode", "1", "T with one macro parameter free"),
        **{name: ("mode", *rest) for name, rest in _MODE_RESULTS.items()},
    },
}


def dataset(store: str, values: Mapping[str, Any]) -> xr.Dataset:
    """One lens's `values`, each given the dimensions and the unit of its name."""

    def described(table: Mapping[str, tuple[str, str, str]]) -> dict[str, xr.Variable]:
        return {
            name: xr.Variable(
                dims.split(), _array(values[name]), {"units": unit, "long_name": text}
            )
            for name, (dims, unit, text) in table.items()
            if name in values
        }

    return xr.Dataset(described(VARIABLES[store]), described(COORDINATES))


def _array(value: Any) -> np.ndarray:
    """Text as objects, which Zarr stores in a form that its specification covers."""
    array = np.asarray(value)
    return array.astype(object) if array.dtype.kind == "U" else array
