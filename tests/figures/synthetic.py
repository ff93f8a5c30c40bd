"""Small random results with the layout of a run's, and a way to draw them."""

import importlib
import inspect
from functools import cache

import matplotlib
import numpy as np
import pandas as pd

from ringfisher.analysis.limits.reach import Reach
from ringfisher.analysis.limits.sample import sample_limits
from ringfisher.analysis.survey.forecast import survey_forecast
from ringfisher.io.settings.limits import Limits, Survey
from ringfisher.io.storage.variables import dataset
from ringfisher.model.cosmology import Sightline
from ringfisher.model.haloes.relations import Relations
from ringfisher.pipeline.records import flatten
from ringfisher.report.figures.style import STYLE
from ringfisher.report.tables import forecasts as forecast_tables
from ringfisher.report.tables import populations as population_tables
from ringfisher.report.tables import transfer as transfer_tables

KPC_PER_ARCSEC, NYQUIST = 6.0, 12.0


def modes(m_max, n_max):
    labels = [
        (m, n, parity)
        for m in range(m_max + 1)
        for n in range(1, n_max + 1)
        for parity in ("cos", "sin")[: 1 + (m > 0)]
    ]
    m, n, parity = map(np.array, zip(*labels, strict=True))
    k = np.hypot(m, 3 * n - 2.5 * (m > 0))
    basis = {"m": m, "n": n, "parity": parity, "k": k, "k_physical": k / KPC_PER_ARCSEC}
    return basis | {"k_nyquist": NYQUIST, "r_in": 1.0, "r_out": 2.0}


def grid(pixels):
    """Not square, so that a transposed map shows."""
    return {"x": np.arange(pixels + 1) - pixels / 2, "y": np.arange(pixels) - (pixels - 1) / 2}


def lens_maps(fill, basis, pixels, parameters):
    count, image, source = len(basis["k"]), (pixels, pixels + 1), (3, 4)
    values = {name: fill(image) for name in ("image", "sensitivity_before", "sensitivity_after")}
    values |= {
        name: fill(source)
        for name in ("source", "degree", "degree_diagonal", "degree_off_diagonal")
    }
    values |= {
        "source_x": 0.1 * np.arange(4),
        "source_y": 0.1 * np.arange(3),
        "xy": ["x", "y"],
        "critical_curve": fill((pixels, 2)) * 10,
        "caustic": fill((pixels, 2)),
        "einstein_radius": 0.7,
        "example_mode": [0, count // 2, count - 1],
        "mode_convergence": fill((3, *image)) - fill((3, *image)),
        "mode_response": fill((3, *image)) - fill((3, *image)),
        "parameter": list(parameters),
        "macro_response": fill((len(parameters), *image)),
        "parameter_transfer": fill((len(parameters), count)),
        "macro_transfer": fill(count),
        "fisher": fill(count),
    }
    return dataset("maps", basis | grid(pixels) | values)


def lens_subhalos(values, pixels, masses):
    shape = (len(masses), pixels, pixels + 1)
    lowest = np.where(values(shape[1:]) > 0.3, masses[0] * (1 + 50 * values(shape[1:])), np.nan)
    found = {
        "mass": list(masses),
        "delta_chi2": 50 * values(shape),
        "nonlinear": values(shape) > 0.6,
        "minimum_mass": lowest,
        "minimum_mass_nonlinear": lowest > 30 * masses[0],
        "threshold": 25.0,
    }
    return dataset("subhalos", modes(0, 1) | grid(pixels) | found)


def fit_values(values, pixels=4, unit=1, poor=False):
    """What the fit of an observed lens returns."""
    shape = (pixels, pixels + 1)
    fit = {name: unit * values(shape) for name in ("data", "lens_light", "lensed_source")}
    fit |= {
        "residual": 8 * values(shape) - 4,
        "whitened_residual": 8 * values(shape) - 4,
        "noise_correlation": values((3, 3)),
        "source": unit * values((3, 4)),
        "source_x": 0.1 * np.arange(4),
        "source_y": 0.1 * np.arange(3),
        "xy": ["x", "y"],
        "critical_curve": 2 * values((pixels, 2)),
        "caustic": 0.2 * values((pixels, 2)),
        "parameter": ["einstein_radius", "t", "q", "phi", "gamma_ext", "phi_ext"],
        "value": np.array([1.234, 1.05, 0.8, 0.3, 0.04, 1]),
        "error": np.array([0.002, 0.03, 0.01, 0.02, 0.005, 0.1]),
        "log_evidence": -123.0,
        "reduced_chi2": 3.456 if poor else 1.012,
        "poor_fit": poor,
        "warnings": "The reduced χ² is too high. Mask $x_1$ <b>." * poor,
        "masked_share": 0.02,
        "recovered_over_predicted": 0.75,
        "recovered_over_predicted_error": 0.1,
        "noise_share": 0.25,
        "lensing_ln_z": 80.0,
        "roughness": 0.03,
        "magnification": 12.0,
        "magnification_error": 2.0,
        "half_light_radius": 0.1,
        "half_light_radius_error": 0.01,
        "origin": np.array([0.5, 0.0]),
        "cosmic_ray": np.arange(pixels * (pixels + 1)).reshape(shape) == 1,
        "neighbour_x": np.array([0.6, 0.3]),
        "neighbour_y": np.array([0.2, -0.1]),
        "neighbour_flux": unit * np.array([3.0, 1.0]),
        "neighbour_einstein_radius": np.array([0.1, np.nan]),
        "neighbour_einstein_radius_error": np.array([0.02, np.nan]),
        "neighbour_origin": ["satellites", "found"],
    }
    return grid(pixels) | fit


def lens_observation(values, pixels, unit, poor):
    return dataset("observations", modes(0, 1) | fit_values(values, pixels, unit, poor))


def sample_table(observations, **failures):
    rows = {name: forecast_tables.sample(lens) for name, lens in observations.items()}
    rows |= {name: forecast_tables.no_results("sample", why) for name, why in failures.items()}
    return pd.DataFrame([{"lens": name, **row.iloc[0]} for name, row in rows.items()])


def forecast(values, models, realizations, bands):
    count = len(models)
    power, needed = 1e-7 * values((count, bands)), np.r_[np.nan, 30 + 100 * values(count - 1)]
    found = {
        "model": list(models),
        "delta_chi2": 100 * values((count, realizations)),
        "expected_delta_chi2": 100 * values(count),
        "nonlinear_share": np.eye(count)[0] / 4,
        "lenses_needed": needed.round(),
        "lenses_needed_low": (needed / 2).round(),
        "lenses_needed_high": (needed * 3).round(),
        "band_k": 2.0 ** np.arange(1, bands + 1),
        "band_power": power,
        "band_error": 2 * power,
        "band_low": -3 * power,
        "band_high": 1e3 * power,
        "band_correlation": values((count, bands, bands)),
        "significance": 3.0,
    }
    return dataset("forecast", found)


def lens_search(values, size, detected):
    maps = ("arcs", "lensed_source", "convergence", "convergence_error")
    found = {
        name: values((size, size + 1)) for name in (*maps, "residual_before", "residual_after")
    }
    numbers = ("x", "y", "mass_1kpc", "mass_1kpc_error", "significance", "delta_ln_z")
    found |= {f"candidate_{name}": values(2) for name in numbers}
    found |= {"candidate_detected": [detected, False], "candidate_doubts": ["", "It is $low."]}
    found |= {"significance": values((3, size, size + 1)), "critical_curve": values((5, 2))}
    return dataset("search", grid(size) | found | {"threshold": 5.0})


def drawn_values(*more):
    """Independent draws of 1 ± 0.1."""
    rng, names = np.random.default_rng(0), ["einstein_radius", "t", "q", "x0", *more]
    found = {name: rng.normal(1, 0.1, (4, 100)) for name in names}
    labels = {"chain": np.arange(4), "draw": np.arange(100), "drawn": names}
    return found | labels | {"diverging": np.zeros((4, 100), bool)}


@cache
def no_limit():
    lenses = {"lens": "No arcs."}
    return dataset("limits", sample_limits(lenses, Limits().settled(0.01), "Planck18", ["model"]))


@cache
def empty_survey():
    priors = Limits(false_alarms=(1, 1))
    blind = Reach.blind(priors.model, Relations(Sightline("Planck18", 0.5, 1)))
    batch = flatten({"lens": ["1"], "threshold": [np.nan], "reach": [blind]})
    found = survey_forecast([batch], [1], Survey(sizes=10), priors, 0.01, "Planck18", 0)
    return dataset("survey", found)


def forecasts(
    lenses=("first", "second"),
    models=("cdm", "wdm"),
    masses=(1e7, 1e8, 3e8, 1e9, 2.5e10),
    realizations=3,
    bands=3,
    priors=("fgl", "gradient"),
    constant=None,
):
    """The results that a run gives on request. With `constant`, every value is that one."""
    random = np.random.default_rng(1).random
    values = random if constant is None else lambda shape: np.full(shape, constant)
    curves = [(prior, number, *values(1)) for prior in priors for number in (10.0, 300.0)]
    observations = {
        name: lens_observation(values, 4 + i, 1e-17**i, poor=i > 0) for i, name in enumerate(lenses)
    }
    return {
        "prior_curves": pd.DataFrame(curves, columns=["prior", "effective_parameters", "transfer"]),
        "subhalos": dict(
            {name: lens_subhalos(values, 4 + i, masses) for i, name in enumerate(lenses)}
        ),
        "observations": observations,
        "sample": sample_table(observations),
        "search": {name: lens_search(values, 4 + i, i > 0) for i, name in enumerate(lenses)},
        "posterior": {lenses[0]: dataset("posterior", drawn_values("neighbour_1_einstein_radius"))},
        "limits": no_limit(),
        "survey": empty_survey(),
        "text": "lens has no results.",
        "forecast": forecast(values, models, realizations, bands),
    }


def results(
    lenses=("first", "second"),
    models=("cdm", "wdm"),
    resolutions=(8, 16),
    strengths=(0.01, 1.0),
    parameters=("einstein_radius", "a_5_cos", "a_5_sin"),
    orders=(8, 5),
    realizations=2,
    blank=False,
):
    """Every store and table by name. `blank` has no light, no haloes and no critical curve."""
    random = np.random.default_rng(0)
    fill = np.zeros if blank else random.random
    basis = modes(*orders)
    count = len(basis["k"])
    each = {name: lens_maps(fill, basis, 4 + i, parameters) for i, name in enumerate(lenses)}
    cases = fill((len(resolutions), len(strengths), count))
    if blank:
        cases += np.nan
        for lens in each.values():
            for name in ("critical_curve", "caustic", "macro_transfer", "parameter_transfer"):
                lens[name].values[:] = np.nan
    transfer = dataset(
        "transfer",
        basis
        | {"resolution": list(resolutions), "strength": list(strengths)}
        | {"transfer": cases, "residual_fraction": cases**2, "fisher": fill(cases[:, 0].shape)},
    )
    samples = (len(models), realizations, 5, 6)
    populations = dataset(
        "populations",
        basis
        | grid(5)
        | {"model": list(models), "coefficients": fill((len(models), realizations, count))}
        | {"convergence": fill(samples), "projected_convergence": fill(samples)},
    )
    maps = dict(each)
    lens = maps[lenses[0]]
    snr = population_tables.snr_curves(transfer, populations, resolutions[0], strengths[0])
    return {
        "all_maps": maps,
        "maps": lens,
        "populations": populations,
        "mode_response": transfer_tables.mode_response(lens),
        "mode_curves": transfer_tables.mode_curves(lens),
        "macro_transfer_by_m": transfer_tables.macro_transfer_by_m(lens),
        "transfer_curves": transfer_tables.transfer_curves(transfer),
        "power_law": population_tables.power_law(populations, None),
        "snr_curves": snr,
    }


def draw(name, stored):
    function = importlib.import_module(f"ringfisher.report.figures.{name}").draw
    if name in ("pixel_sensitivity", "degree"):
        stored = {"maps": stored["all_maps"]}
    with matplotlib.rc_context(STYLE):
        return function(**{role: stored[role] for role in inspect.signature(function).parameters})
