"""Random mock observations, fitted as real ones are: the errors' pulls, and a halo's Δχ²."""

import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

import ringfisher
from benchmarks.measuring import resumable
from benchmarks.random_lenses import RandomLens
from benchmarks.refit import Held
from ringfisher.fisher.likelihood import Likelihood
from ringfisher.fit.fitting import fit_observed
from ringfisher.fit.observed import ObservedFit
from ringfisher.fit.refinement import refine
from ringfisher.fit.results import results_of
from ringfisher.io.readers.observed_lens import ObservedLens, load_observed
from ringfisher.io.settings.lenses import Macro
from ringfisher.model.haloes.haloes import Haloes
from ringfisher.model.mass.lens import Lens
from ringfisher.model.mass.macro import macro_model

CPU = torch.device("cpu")
SEEDS = range(112, 164)
# Of the halo: its predicted Δχ², and its scale radius in arcsec.
DELTA_CHI2, SCALE_RADIUS = 50.0, 0.25


def pulls(fit: Any, truth: dict[str, float]) -> dict[str, float]:
    """(fitted − true)/error of the parameters that a mock draws, from its `fit`'s variables."""
    true = macro_model(truth, Macro(multipoles=())).named
    names, values, errors = (np.asarray(fit[name]) for name in ("parameter", "value", "error"))
    rows = zip(names.tolist(), values, errors, strict=True)
    return {name: float((v - true[name]) / e) for name, v, e in rows if name in true}


def on_the_arcs(fit: ObservedFit, rng: np.random.Generator) -> Tensor:
    """θ [2] of a cell, drawn by its information."""
    weight = fit.cell_information
    return fit.theta[rng.choice(len(weight), p=(weight / weight.sum()).numpy())].mean(0)


def refitted_over_predicted(
    lens: RandomLens, whole: ObservedLens, fit: ObservedFit
) -> tuple[float, float]:
    """For a halo that lenstronomy adds to the image; and the same with the noise's share cancelled.

    Each refit frees the macro-model, the light and a source of zero mean, and traces new rays.
    """
    (smooth,), frame, macro = fit.evidence, fit.evidence[0].likelihood.frame, fit.lens
    place, one = on_the_arcs(fit, np.random.default_rng(lens.seed)), fit.theta.new_ones(1)
    alpha = Haloes(place[None], SCALE_RADIUS * one, one).deflection(fit.theta)[..., None]
    kappa = (DELTA_CHI2 / fit.delta_chi2(alpha)).sqrt()
    change = lens.halo_change(*(place.numpy() + fit.framing.origin), float(kappa), SCALE_RADIUS)
    framed = replace(whole, data=replace(whole.data, image=change))
    framed = framed.framed(*fit.framing.origin, frame.half_width - 0.25 * lens.pixel_scale)
    lumpy = Lens([*macro.parts, Held([], Haloes(place[None], SCALE_RADIUS * one, kappa))])
    mimic = (kappa * fit.projector.amplitudes(fit.response(alpha))).numpy()
    mimic = mimic[: len(macro.values), 0] * macro.each("width")

    def cost(likelihood: Likelihood, model: Lens, shift: np.ndarray) -> float:
        start = replace(smooth, likelihood=likelihood, lens=model.at(model.values + shift))
        return refine(ObservedFit([start]), 0.2).cost

    injected = replace(
        smooth.likelihood, frame=replace(frame, image=frame.image + framed.data.image)
    )
    gain = cost(injected, macro, mimic) - cost(injected, lumpy, 0 * mimic)
    loss = cost(smooth.likelihood, lumpy, -mimic) - fit.cost
    return gain / DELTA_CHI2, (gain + loss) / 2 / DELTA_CHI2


def mock(seed: int) -> dict[str, Any]:
    lens = RandomLens.draw(seed)
    with tempfile.TemporaryDirectory() as folder:
        config = ringfisher.load_config(lenses={"mock": lens.write(Path(folder))})
        whole = load_observed(settings := config.lenses["mock"])
    fit = fit_observed(whole, settings, config.macro, config.detector.subsamples, CPU)
    found = results_of(f"mock {seed}", fit)[0]
    refitted, paired = refitted_over_predicted(lens, whole, fit)
    row = {
        n: found[n] for n in ("poor_fit", "reduced_chi2", "recovered_over_predicted", "warnings")
    }
    return row | {
        "seed": seed,
        "high": lens.high,
        "masked": bool(lens.mask.any()),
        "pulls": pulls(found, lens.truth),
        "slope_offset": fit.lens.named["t"] - lens.truth["t"],
        **{
            name: [found[name] / true, found[f"{name}_error"] / true]
            for name, true in lens.unlensed.items()
        },
        "refitted": refitted,
        "paired": paired,
    }


def report(yardstick: float) -> Iterator[str]:
    table = pd.DataFrame(resumable(mock, [(seed,) for seed in SEEDS]))
    pull, good = pd.DataFrame(table.pulls.tolist()), ~table.poor_fit
    chi2, slope, worst = table.reduced_chi2, table.slope_offset, pull.abs().max(axis=1)

    def rms(values: Any) -> float:
        return float(np.sqrt(np.mean(np.square(np.asarray(values)))))

    yield f"{len(table)} mocks, {table.masked.sum()} partly masked; {good.sum()} called good"
    yield f"reduced χ²: median {chi2.median():.3f}, largest {chi2.max():.2f}"
    yield f"pulls: r.m.s. {rms(pull):.2f} of all, {rms(pull[table.masked]):.2f} of the masked"
    yield "by parameter: " + ", ".join(f"{name} {rms(pull[name]):.2f}" for name in pull)
    yield f"largest pull: {worst.max():.1f}; of a good fit: {worst[good].max():.1f}"
    yield (
        f"slope less the true one: {slope.mean():+.3f} ± {slope.sem():.3f}; "
        f"mean pull {pull.t.mean():+.2f} ± {pull.t.sem():.2f}"
    )
    for high, rows in table.groupby("high"):
        yield (
            f"{'high' if high else 'low'} S/N: pulls {rms(pull.loc[rows.index]):.2f}; median Δχ² "
            f"refitted over predicted {rows.refitted.median():.2f}, with the noise cancelled "
            f"{rows.paired.median():.2f} ({rows.paired.quantile(0.16):.2f} to "
            f"{rows.paired.quantile(0.84):.2f}); by the fit's own injections "
            f"{rows.recovered_over_predicted.median():.2f}"
        )
        for name in ("magnification", "half_light_radius"):
            ratio, error = np.array(rows[name].tolist()).T
            yield (
                f"  {name} over the true one: 16th, 50th and 84th percentiles "
                f"{np.quantile(ratio, [0.16, 0.5, 0.84]).round(2)}; median error "
                f"{np.median(error):.2f}; pulls {rms((ratio - 1) / error):.2f}"
            )
