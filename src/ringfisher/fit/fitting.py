"""The fit of an observed lens, from its image to its last round."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np
import torch
from scipy.optimize import least_squares

from ringfisher.errors import InputError
from ringfisher.fit.band import Band, leader
from ringfisher.fit.observed import Framing, ObservedFit
from ringfisher.fit.refinement import refine
from ringfisher.fit.rounds import annulus, fit_round, solved
from ringfisher.fit.start.binned import Start, differ
from ringfisher.fit.start.first_bands import expected_lens, found_bands, given_band
from ringfisher.io.readers.observed_lens import ObservedLens
from ringfisher.io.settings.lenses import FitChoices, Macro
from ringfisher.model import accuracy
from ringfisher.model.accuracy import COARSE, FINE, MIDDLE
from ringfisher.model.caches import forget, knowing
from ringfisher.model.light.arcs import Arcs
from ringfisher.model.mass.lens import Lens
from ringfisher.model.mass.part import Deflector
from ringfisher.model.mass.satellite import Satellite

# Another of the start's lenses is fitted too, if it is within this much of the best −2 ln Z.
RIVAL = 80.0


def fit_observed(
    whole: ObservedLens,
    settings: FitChoices,
    macro: Macro,
    subsamples: int,
    device: torch.device,
    deflector: Deflector | None = None,
) -> ObservedFit:
    """A lens and source that a file gives are kept. The rounds then find only its prior.

    A `deflector`, placed in the user's image, replaces the macro-model once that has found it.
    """
    choices = FitChoices(**{key: getattr(settings, key) for key in FitChoices.model_fields})
    begin = given_band if (held := bool(whole.data.source)) else found_bands
    framed, first, starts = begin(whole, choices, macro, device)

    def under_the_light(bands: list[Band]) -> list[Band]:
        """The lens's prior follows the galaxy, as each round finds it."""
        band = next((b for b in (leader(bands), *bands) if b.galaxy.shows(b.frame)), bands[0])
        prior = expected_lens(framed, band.frame, band.galaxy, first[0].lens.einstein_radius, macro)
        return [replace(each, lens=prior.with_values(**band.lens.named)) for each in bands]

    coarse, middle, fine = (
        plan._replace(tolerance=None) if held else plan
        for plan in (COARSE, MIDDLE, FINE._replace(rays=max(subsamples, FINE.rays)))
    )
    bands = fit_round(under_the_light(first), choices, coarse).bands
    fit, rivals = _contest(under_the_light(bands), starts, choices, middle)
    bands = under_the_light(fit.bands)
    if deflector:
        own = Lens([deflector]).shifted(*np.negative(framed.origin)).parts
        lens = Lens([*own, *(p for p in fit.lens.parts if isinstance(p, Satellite))])
        bands = refine(fit.moved(_matched(lens, fit)), middle.tolerance or 1).bands
        bands = fit_round(bands, choices, middle).bands
    del fit
    fit = replace(fit_round(bands, choices, fine), given=first[0].lensed[0] if held else None)
    frame, radii = fit.bands[0].frame, annulus(leader(fit.bands), choices)
    extent = max(accuracy.MAP_RADIUS * fit.lens.einstein_radius, 1.1 * radii[1])
    pixels = math.ceil(extent / frame.pixel_scale)
    shape = tuple(min(n, 2 * pixels + n % 2) for n in frame.image.shape)
    centres = [band.centre for band in framed.bands]
    framing = Framing(framed.origin, whole.data.image.shape, shape, radii, centres)
    return replace(fit, framing=framing, rivals=rivals)


def resumed(fit: ObservedFit, far: bool = False) -> ObservedFit:
    """After one more round, or three for a model that is given, or `far` from its best.

    The PSF's error is free in them, since it would pass for a halo or hide one.
    """
    bands, rays = replace(fit, given=None).bands, math.isqrt(fit.theta.shape[1])
    forget(fit)  # its matrices take gigabytes
    for _ in range(2 * bool(far or fit.given)):
        bands = fit_round(bands, fit.choices, MIDDLE, frees_psf=True).bands
    last = fit_round(bands, fit.choices, FINE._replace(rays=rays), frees_psf=True)
    return replace(last, framing=fit.framing, rivals=fit.rivals)


def _contest(
    bands: list[Band], starts: list[Start], choices: FitChoices, plan: accuracy.Plan
) -> tuple[ObservedFit, list[tuple[float, float]]]:
    """A round for the `bands`, and for each of the `starts` that could not be ruled out.

    Those are fitted on the same pixels, light and noise, so that their Z compare.
    """
    fits = [holder := fit_round(bands, choices, plan)]
    pixels = [(band.likelihood.frame, band.likelihood.light) for band in holder.evidence]
    usual, peak = holder.lens.at(holder.lens.each("mean")), leader(holder.bands).restored.max()
    for start in starts:
        if start.cost >= RIVAL or not all(differ(start.lens, fit.lens) for fit in fits):
            continue
        fits[-1] = knowing(fits[-1], bands=fits[-1].bands, cost=fits[-1].cost)
        forget(fits[-1].evidence)  # its matrices take gigabytes
        lens, rival = usual.with_values(**start.lens.named), []
        for band in holder.bands:
            source = start.source.scaled(band.restored.max() / peak)
            rival.append(replace(band, lens=lens, lensed=[Arcs.drawn(band.frame, lens, source, 2)]))
        with suppress(InputError):  # a lens that leaves no arcs is no rival
            rival = solved(rival, pixels, choices, plan._replace(chooses=False)).bands
            fits.append(solved(rival, pixels, choices, plan))
    best, *others = sorted(fits, key=lambda fit: fit.cost)
    return best, [(fit.lens.einstein_radius, fit.cost - best.cost) for fit in others]


def _matched(lens: Lens, fit: ObservedFit) -> Lens:
    """As near as it can come to the `fit`'s deflection of the arcs, but for a uniform one."""
    theta, weight = fit.theta.mean(1), fit.cell_information[:, None]
    wanted, weight = fit.lens.trace(theta), weight / weight.sum()

    def misses(values: np.ndarray) -> np.ndarray:
        gap = (trial := lens.at(values)).trace(theta) - wanted
        gap = (gap - (weight * gap).sum(0)) * weight.sqrt() / (1e-3 * fit.lens.einstein_radius)
        return np.append(gap.cpu().numpy(), trial.each("offset"))

    low, high, width, period = map(lens.each, ("low", "high", "width", "period"))
    # An ellipse that starts across the right one would only grow round, and never turn.
    starts = lens.values, *(lens.values + np.diag(period / 2)[np.isfinite(period)])
    ends = (least_squares(misses, start, bounds=(low, high), x_scale=width) for start in starts)
    best = lens.at(min(ends, key=lambda end: end.cost).x)
    # By way of the offsets, an angle ends in the turn that is nearest to its prior's mean.
    return lens.at((lens.each("mean") + width * best.each("offset")).clip(low, high))
