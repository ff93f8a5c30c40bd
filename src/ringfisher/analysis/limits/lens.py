"""All that a limit needs of one lens that has been searched."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch

from ringfisher.analysis.completeness.curve import Curve
from ringfisher.analysis.forecast.sensitivity import Areas
from ringfisher.analysis.limits.modes import scores_of
from ringfisher.analysis.limits.places import sensitivity_of
from ringfisher.analysis.limits.reach import Reach, populations
from ringfisher.analysis.limits.universe import USUAL_FRACTION
from ringfisher.fit.calibration import recovered_over_predicted
from ringfisher.fit.observed import ObservedFit
from ringfisher.fit.quality import Quality
from ringfisher.io.settings.limits import HaloModel
from ringfisher.model import accuracy
from ringfisher.model.haloes import nfw
from ringfisher.model.haloes.haloes import Haloes
from ringfisher.model.haloes.population import Population
from ringfisher.model.haloes.relations import Relations

# How far lenses' recovered over predicted Δχ² scatter about 1. A noisier one is drawn towards it.
CALIBRATION_SCATTER = 0.25
# The √Δχ² at which half of the haloes are detected, over the effective threshold. It lies within
# what `benchmarks.completeness` finds, and serves until a lens has injections of its own.
USUAL_EXCESS = 1.1


def contribution(
    fit: ObservedFit,
    searched: Mapping[str, Any],
    model: HaloModel,
    edges: Sequence[float],
    relations: Relations,
    others: Sequence[Population],
    injected: Mapping[str, Any] | None = None,
) -> dict[str, Any]:
    """`fit` has the lens's detections in its model, and `searched` is as in search.zarr.

    The power of the `others` is predicted too. `injected` is the chunk of its completeness.
    """
    ratio, error = recovered_over_predicted(fit)
    calibration = max(1 + (ratio - 1) / (1 + (error / CALIBRATION_SCATTER) ** 2), 1e-3)
    sensitivity = sensitivity_of(fit, accuracy.LIMIT_PLACES)
    factor = calibration / fit.scatter
    sensitivity = replace(sensitivity, information=factor * sensitivity.information)
    needed, scores = USUAL_EXCESS * searched["effective_threshold"], scores_of(fit.smooth, edges)
    if injected:
        predicted = tuple(factor**0.5 * each for each in predictions(fit, injected))
        needed = Curve(needed, predicted, tuple(injected["injection_detected"])).half()
    found = sensitivity.detected_share(needed)
    cold = populations(model, relations, 0, USUAL_FRACTION)
    faults = list(Quality(fit).faults())
    if not math.isfinite(calibration):
        faults.append("Haloes that are injected into it are not recovered.")
    pairs = zip(searched["candidate_mass_1kpc"], searched["candidate_detected"], strict=True)
    return {
        "faults": " ".join(faults),
        "masses": [mass for mass, detected in pairs if detected],
        "effective_threshold": searched["effective_threshold"],
        "half_significance": needed,
        "false_alarm_rate": searched["false_alarm_rate"],
        "calibration": calibration,
        "reach": Reach.of(sensitivity.detectable(needed, noisy=True).of, model, relations),
        "scores": scores,
        "cold_power": sum(undetected_power(each, found, scores.k) for each in cold),
        "predicted_power": np.array([undetected_power(each, found, scores.k) for each in others]),
    }


def predictions(fit: ObservedFit, injected: Mapping[str, Any]) -> tuple[float, ...]:
    """√Δχ² in this `fit` of the haloes that were `injected`."""
    x, y, *sizes = (injected[f"injection_{name}"] for name in ("x", "y", "theta_s", "kappa_s"))
    places = np.transpose([x, y]) - fit.framing.origin
    rows = zip(*(fit.theta.new_tensor(v)[:, None] for v in (places, *sizes)), strict=True)
    alphas = [Haloes(p, r, k, injected["truncation"]).deflection(fit.theta) for p, r, k in rows]
    return tuple(fit.delta_chi2(torch.stack(alphas, dim=-1)).sqrt().tolist())


def undetected_power(haloes: Population, detected: Areas, k: np.ndarray) -> np.ndarray:
    """Δ² [k] = (k²/2π) Σ n |κ̃|², of the haloes that the search would leave in the residuals."""
    census = haloes.census()
    kinds = census.haloes()
    seen = kinds.in_lens_plane()
    theta_s, kappa_s = seen.scale_radius.numpy(), seen.scale_convergence.numpy()
    number = census.number * (1 - detected.of(kinds))
    if census.position is None:  # a magnified plane has fewer haloes in each arcsec² of the image
        number *= (kinds.scale_radius.numpy() / theta_s) ** 2
    else:
        number *= (abs(seen.position.numpy()) < haloes.field / 2).all(1) / haloes.field**2
    profile = nfw.transform(np.outer(k, theta_s), census.truncation)
    transform = 4 * math.pi * kappa_s * theta_s**2 * profile
    return k**2 / math.tau * (transform**2 @ number)
