"""Every variable of the result stores: its dimensions for one lens, its unit and its meaning.

Brightness is in units of the source's peak, and a whitened value in units of the noise.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from ringfisher.io.storage.limit_variables import LIMITS, SURVEY

_CASE = "resolution strength mode"
_SOURCE = "source_y source_x"
_SAMPLES = "model sample y x"

COORDINATES = {
    "resolution": ("resolution", "1", "source pixels along a side"),
    "strength": ("strength", "1", "prior strength λ"),
    "model": ("model", "1", "population model"),
    "parameter": ("parameter", "1", "macro-model parameter"),
    "other_parameter": ("other_parameter", "1", "macro-model parameter"),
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
    "mass": ("mass", "Msun", "M200 of the halo"),
    "scale_radius": ("scale_radius", "arcsec", "θ_s of the NFW halo"),
    "prior": ("prior", "1", "kind of source prior"),
    "band_k": ("band", "arcsec-1", "mean wavenumber of the band"),
    "band_k_min": ("band", "arcsec-1", "lowest wavenumber of the band"),
    "band_k_max": ("band", "arcsec-1", "highest wavenumber of the band"),
    "band": ("band", "1", "its name; empty if the lens has one image"),
    "xy": ("xy", "1", "component"),
    "redshift": ("redshift", "1", "of a plane along the line of sight"),
    "chain": ("chain", "1", "its number"),
    "draw": ("draw", "1", "its number in the chain"),
    "lens": ("lens", "1", "its name"),
    "lenses": ("lenses", "1", "in the survey"),
    "nuisance": ("nuisance", "1", "the key of `limits` that is marginalised"),
    "half_mode_mass": ("half_mode_mass", "Msun", "at which the power spectrum falls to a quarter"),
    "thermal_relic_mass": ("half_mode_mass", "keV", "of the particle with that half-mode mass"),
    "subhalo_fraction": ("subhalo_fraction", "1", "of the lens's projected mass, were it cold"),
}
_MODE_RESULTS = {
    "fisher": ("arcsec-2", "F_aa, before marginalisation"),
    "macro_transfer": ("1", "T with the macro-model free and the source fixed"),
}
_STRENGTH = {"fiducial_strength": ("", "1", "the prior strength λ of these results")}
_BAND = "model band"
_BY_BAND = {"data": "data", "lens_light": "data", "lensed_source": "data", "whitened_residual": "1"}
_MEASURED = {
    "mass_1kpc": ("Msun", "projected mass within 1 kpc"),
    "mass": ("Msun", "M200 of the NFW profile, before any truncation; a pseudo-Jaffe's total"),
    "concentration": ("1", "r200/r_s; NaN for a pseudo-Jaffe"),
    "scale_radius": ("kpc", "r_s; NaN for a pseudo-Jaffe"),
    "truncation_radius": ("kpc", "r_t; NaN for an NFW halo"),
    "inner_slope": ("1", "γ of a refit as a generalised NFW halo; NaN if it is not detected"),
    "mass_1kpc_free_slope": ("Msun", "`mass_1kpc` in that refit"),
    "flux": ("data", "in the first band, beyond any neighbour's, in a refit with its own light"),
    "mass_1kpc_with_light": ("Msun", "`mass_1kpc` in that refit"),
}
_CANDIDATE = {
    "detected": ("1", "true if it met every condition of a detection"),
    "x": ("arcsec", "from the middle of the image file"),
    "y": ("arcsec", "from the middle of the image file"),
    "x_error": ("arcsec", "standard deviation"),
    "y_error": ("arcsec", "standard deviation"),
    "row": ("1", "in the image file, from 0"),
    "column": ("1", "in the image file, from 0"),
    "significance": ("1", "of refits with it over those without, with the fields free in both"),
    "false_alarm_probability": ("1", "of that significance anywhere in a halo-free lens"),
    "delta_ln_z": ("1", "with the Occam factor of its place, mass and profile"),
    "profile": ("1", "the one of search.profiles that has the highest evidence"),
    **{
        name + suffix: (unit, meaning)
        for name, (unit, text) in _MEASURED.items()
        for suffix, meaning in (("", text), ("_error", "standard deviation"))
    },
    "control_multipoles": (
        "1",
        "significance under a broader prior; NaN unless it was put in the model",
    ),
    "control_finer_source": ("1", "significance with a finer source"),
    "control_psf": ("1", "significance with errors of the PSF free"),
    "control_light": ("1", "significance with light or dust at its place free"),
    "control_negative_mass": ("1", "significance of the best negative halo in its map"),
    "band_agreement": ("1", "chance that a halo's mass differs as much between the bands"),
    "light_significance": ("1", "S/N of light at its place; NaN where the image is masked"),
    "luminous": ("1", "true if that light is significant"),
    "redshift": ("1", "median, from refits along the line of sight; NaN if it is not detected"),
    "redshift_low": ("1", "16th percentile"),
    "redshift_high": ("1", "84th percentile"),
    "mass_at_redshift": ("Msun", "`mass`, were it at `redshift`"),
    "off_plane_ln_odds": ("1", "ln Z with any redshift, over that in the lens plane"),
    "shortfall": ("1", "in −2 ln Z, what its refits had yet to gain; 0 if all converged"),
    "doubts": ("1", "why it is not detected; empty if it is"),
}
_HALF = {
    "half_significance": ("1", "the map's √Δχ² at which half are detected; inf if none was found"),
    "half_mass": ("Msun", "M200 at that significance, where the lens is most sensitive"),
}
_CENTRAL = ("_low", "16th percentile"), ("_high", "84th percentile")
_INJECTION = {
    "x": _CANDIDATE["x"],
    "y": _CANDIDATE["y"],
    "mass": ("Msun", "M200 of a halo of the sensitivity map"),
    "predicted_significance": ("1", "√Δχ² of that map"),
    "significance": ("1", "of the candidate at its place; NaN if there is none"),
    "offset": ("arcsec", "of that candidate from it"),
    "detected": _CANDIDATE["detected"],
    "doubts": _CANDIDATE["doubts"],
}
_UNLENSED = {
    "magnification": ("1", "the arcs' flux over the source's; NaN if it is unseen or given"),
    "magnification_error": ("1", "half of its central 68 %"),
    "half_light_radius": ("arcsec", "of the circle about the source's centroid; likewise"),
    "half_light_radius_error": ("arcsec", "likewise; it omits the loss of faint wings, some 10 %"),
}
_NEIGHBOUR = {
    "x": ("arcsec", "of its light, from the middle of the image file"),
    "y": ("arcsec", "of its light, from the middle of the image file"),
    "flux": ("data", "summed over the frame, in the first band"),
    "einstein_radius": ("arcsec", "NaN if it was given no mass"),
    "einstein_radius_error": ("arcsec", "standard deviation"),
    "origin": ("1", "`found`, or the key under which it was given"),
}
# Each name under `drawn` is a variable of posterior.zarr, as ArviZ wants it.
_DRAWN = ("chain draw", "1", "arcsec, radians, Msun or kpc; NaN if this lens has no such part")
VARIABLES = {
    "transfer": {
        "transfer": (_CASE, "1", "T = √(F⊥_aa/F_aa), with macro-model and source free"),
        "residual_fraction": (_CASE, "1", "‖P⊥J_a‖/‖J_a‖"),
        "iterations": (_CASE, "1", "conjugate-gradient iterations; 0 for a factorisation"),
        "solver_residual": (_CASE, "1", "true relative residual; NaN for a factorisation"),
        "strength_used": ("resolution strength", "1", "λ, also where the evidence chose it"),
        "effective_parameters": ("resolution strength", "1", "of the source: tr(1 − Q)"),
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
        "source_width": ("", "arcsec", "side of the source grid"),
        **_STRENGTH,
        "example_mode": ("example", "1", "index along mode"),
        "mode_convergence": ("example y x", "arcsec-1", "φ_a"),
        "mode_response": ("example y x", "arcsec-1", "whitened J_a"),
        "macro_response": ("parameter y x", "1", "whitened response, per unit of the parameter"),
        "parameter_transfer": ("parameter mode", "1", "T with one macro parameter free"),
        **{name: ("mode", *rest) for name, rest in _MODE_RESULTS.items()},
    },
    "priors": {
        "effective_parameters": ("prior point", "1", "of the source; the same for every prior"),
        "strength_used": ("prior point", "1", "the λ that gives that number; NaN if none does"),
        "transfer": ("prior point mode", "1", "T, with macro-model and source free"),
    },
    "subhalos": {
        "delta_chi2": ("mass y x", "1", "bᵀP⊥b for one halo"),
        "minimum_mass": ("y x", "Msun", "where Δχ² reaches the threshold; NaN if it does not"),
        "shift": ("mass y x", "arcsec", "the halo's r.m.s. deflection, weighted by the response"),
        "nonlinear": ("mass y x", "1", "true where shift is over linear_limit"),
        "minimum_mass_nonlinear": ("y x", "1", "true where minimum_mass rests on such a value"),
        "linear_limit": ("", "arcsec", "the shift up to which the response is linear"),
        "threshold": ("", "1", "the Δχ² of a detection"),
        "expected_detections": ("model", "1", "haloes that reach the threshold"),
        "expected_line_of_sight": ("model", "1", "those of them that are off the lens plane"),
        "line_of_sight_delta_chi2": (
            "redshift mass y x",
            "1",
            "x and y are the plane's own angles",
        ),
        "line_of_sight_minimum_mass": ("redshift y x", "Msun", "as minimum_mass, in those planes"),
        "expected_detections_upper": ("model", "1", "were all masses not tried detectable too"),
        **_STRENGTH,
    },
    "forecast": {
        "delta_chi2": ("model realization", "1", "bᵀP⊥b of all the haloes, by exact deflections"),
        "missed_delta_chi2": (
            "model realization",
            "1",
            "the same for b − Jc, which the basis omits",
        ),
        "expected_delta_chi2": ("model", "1", "mean of delta_chi2"),
        "expected_delta_chi2_error": ("model", "1", "standard error of that mean"),
        "missed_share": ("model", "1", "mean of missed_delta_chi2 over that of delta_chi2"),
        "nonlinear_share": ("model", "1", "of realisations beyond the linear response"),
        "lenses_needed": ("model", "1", "to reject the first model, half of the time"),
        "lenses_needed_low": ("model", "1", "16th percentile over resampled realisations"),
        "lenses_needed_high": ("model", "1", "84th percentile over resampled realisations"),
        "false_positive_rate": ("model", "1", "of that test, on held-out realisations"),
        "false_positive_low": ("model", "1", "2.5th percentile that sampling error allows it"),
        "false_positive_high": ("model", "1", "97.5th percentile that sampling error allows it"),
        "band_power": (_BAND, "arcsec2", "smoothed mean of c_a², over the calibrating half"),
        "band_error": (_BAND, "arcsec2", "error from one lens, were the field Gaussian"),
        "band_correlation": ("model band other_band", "1", "correlation of those errors"),
        "band_low": (_BAND, "arcsec2", "lower end of the central 68 % of one lens's estimates"),
        "band_high": (_BAND, "arcsec2", "upper end of the central 68 % of one lens's estimates"),
        "band_coverage": (_BAND, "1", "share of held-out estimates between those ends"),
        "band_error_coverage": (_BAND, "1", "share within band_error of band_power"),
        "significance": ("", "1", "one-sided, in standard deviations"),
        "quoted_false_positive_rate": ("", "1", "the rate that this significance means"),
        **_STRENGTH,
    },
    "observations": {
        "data": ("y x", "data", "the image; NaN where not usable"),
        "lens_light": ("y x", "data", "model of the lens galaxy and the sky"),
        "lensed_source": ("y x", "data", "model of the arcs"),
        "residual": ("y x", "1", "(data − model)/σ"),
        "whitened_residual": ("y x", "1", "residual, decorrelated; NaN where not fitted"),
        "noise_correlation": ("lag_y lag_x", "1", "ρ between pixels; lag 0 is in the middle"),
        "critical_curve": ("point xy", "arcsec", "det A = 0; NaN separates curves"),
        "caustic": ("point xy", "arcsec", "the critical curves in the source plane"),
        "in_annulus": ("y x", "1", "true for the fitted pixels of the annulus"),
        "source": (_SOURCE, "data", "the source, per detector pixel"),
        "source_peak": ("", "data", "the unit `peak` of the other stores"),
        "origin": ("xy", "arcsec", "of x and y, from the middle of the image file"),
        "value": ("parameter", "1", "arcsec and radians; x0, y0 from the file's middle"),
        "error": ("parameter", "1", "its standard deviation; NaN if it was not refined"),
        "covariance": ("parameter other_parameter", "1", "NaN for one that is derived, as q is"),
        **{name: ("", *rest) for name, rest in _UNLENSED.items()},
        **{f"band_{name}": ("band", *rest) for name, rest in _UNLENSED.items()},
        "reconstruction_strength": ("", "1", "λ of the fit's source prior, in source peaks"),
        "pixels": ("", "1", "in the annulus"),
        "chi2_per_pixel": ("", "1", "of whitened_residual, in the annulus"),
        "frame_chi2_per_pixel": ("", "1", "the same over the whole frame"),
        "reduced_chi2": ("", "1", "in the annulus, per degree of freedom; of the worst band"),
        "converged": ("", "1", "whether the refinement did"),
        "log_evidence": ("", "1", "ln Z at the best lens; compare only on equal pixels"),
        "lensing_ln_z": ("", "1", "ln Z of the lens over no lensing at all; NaN if it was given"),
        "roughness": ("", "1", "Δ = √(k²P/2π) of its convergence; NaN if it was given"),
        "cosmic_ray": ("y x", "1", "true for the pixels that were masked as one, or as hot"),
        **{f"neighbour_{name}": ("neighbour", *rest) for name, rest in _NEIGHBOUR.items()},
        "poor_fit": ("", "1", "true if the fit cannot be trusted; `warnings` says why"),
        "warnings": ("", "1", "sentences on what to doubt in this fit; empty if nothing"),
        "masked_share": ("", "1", "share of the arcs' squared S/N that was not fitted"),
        "recovered_over_predicted": (
            "",
            "1",
            "Δχ² that refits find for haloes injected into the data, over the prediction",
        ),
        "recovered_over_predicted_error": ("", "1", "its standard error"),
        "noise_share": ("", "1", "1 − recovered_over_predicted, clipped to [0, 1]"),
        "is_dirty": ("", "1", "true if the images are an interferometer's, in flux per beam"),
        "visibility_scatter": ("", "1", "their variance over what the weights say; NaN if unknown"),
        **{
            f"band_{name}": ("band band_y band_x", unit, f"{name} on its own pixels, from [0, 0]")
            for name, unit in _BY_BAND.items()
        },
        "band_pixel_scale": ("band", "arcsec", "the side of its pixels"),
        "band_offset": ("band xy", "arcsec", "by which the fit moved it on the first band's sky"),
        "band_reduced_chi2": ("band", "1", "as reduced_chi2"),
        "band_brightness_roughness": ("band", "1", "Δ of the field that multiplies its arcs"),
        "band_signal_to_noise": ("band", "1", "of its arcs"),
    },
    "search": {
        "significance": ("scale_radius y x", "1", "of a halo in the smooth lens, to first order"),
        "convergence": ("y x", "1", "κ that the smooth lens lacks; NaN outside the annulus"),
        "convergence_error": ("y x", "1", "its standard deviation"),
        "arcs": ("y x", "data", "the image less the lens's light; NaN where not usable"),
        "lensed_source": ("y x", "data", "the smooth lens's model of the arcs"),
        "critical_curve": ("point xy", "arcsec", "of the smooth lens; NaN separates curves"),
        "residual_before": ("y x", "1", "of the smooth lens, whitened"),
        "residual_after": ("y x", "1", "with the detections, or else with the best candidate"),
        "threshold": ("", "1", "the significance of a detection in this lens"),
        "effective_threshold": ("", "1", "the √Δχ² that another halo would need"),
        "negative_significance": ("", "1", "of the best halo of negative mass: a false alarm"),
        "false_alarm_rate": ("", "1", "the share of halo-free lenses meant to be detected"),
        "independent_places": ("", "1", "N, which sets the threshold"),
        **{f"candidate_{name}": ("candidate", *rest) for name, rest in _CANDIDATE.items()},
        "candidate_band_significance": (
            "candidate band",
            "1",
            "root of that band's fall of −2 ln Z; negative if it rises",
        ),
    },
    "completeness": {
        **{
            name + suffix: ("", unit, meaning)
            for name, (unit, text) in _HALF.items()
            for suffix, meaning in (("", text), *_CENTRAL)
        },
        "threshold": ("", "1", "the significance of a detection in this lens"),
        **{f"injection_{name}": ("injection", *rest) for name, rest in _INJECTION.items()},
    },
    "posterior": {"diverging": ("chain draw", "1", "true if the sampler lost its path")},
    "limits": LIMITS,
    "survey": SURVEY,
}


def mode_coordinates(labels: Mapping[str, Any], kpc_per_arcsec: float) -> dict[str, Any]:
    """The coordinates along `mode`, from a basis's `labels`."""
    return {name: labels[name] for name in ("m", "n", "k")} | {
        "parity": np.where(labels["is_sine"], "sin", "cos"),
        "k_physical": labels["k"] / kpc_per_arcsec,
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

    variables = described(VARIABLES[store] | dict.fromkeys(values.get("drawn", ()), _DRAWN))
    dims = {dim for values in variables.values() for dim in values.dims}
    coordinates = {name: v for name, v in described(COORDINATES).items() if dims >= set(v.dims)}
    return xr.Dataset(variables, coordinates)


def _array(value: Any) -> np.ndarray:
    """Text as objects, which Zarr stores in a form that its specification covers."""
    array = np.asarray(value)
    return array.astype(object) if array.dtype.kind == "U" else array
