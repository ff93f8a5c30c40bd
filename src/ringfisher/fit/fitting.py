"""The fit of an observed lens, from its image to its last round."""

import math
from dataclasses import replace

import numpy as np
import torch
from scipy.optimize import least_squares

from ringfisher.fit.band import Band, leader
from ringfisher.fit.contest import contested
from ringfisher.fit.cosmic_rays import without_cosmic_rays
from ringfisher.fit.faint_hits import without_faint_hits
from ringfisher.fit.neighbours import with_masses
from ringfisher.fit.no_lens import lensing_ln_z
from ringfisher.fit.observed import Framing, ObservedFit
from ringfisher.fit.refinement import climbed, refine
from ringfisher.fit.resolution import resolved
from ringfisher.fit.revision import revised
from ringfisher.fit.roughness import with_fields
from ringfisher.fit.rounds import annulus, drifted, fit_round
from ringfisher.fit.start.expectation import expected_lens
from ringfisher.fit.start.first_bands import found_bands, given_band
from ringfisher.io.readers.observed_lens import ObservedLens
from ringfisher.io.settings.lenses import FitChoices, Macro
from ringfisher.model import accuracy
from ringfisher.model.accuracy import COARSE, FINE, MIDDLE
from ringfisher.model.caches import forget
from ringfisher.model.data.frame import middle
from ringfisher.model.mass.lens import Lens
from ringfisher.model.mass.part import Deflector
from ringfisher.model.mass.satellite import NeighbourMass, Satellite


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
    cleans = settings.mask_cosmic_rays and not held
    clean = without_cosmic_rays(whole) if cleans else whole
    framed, first, starts = begin(clean, choices, macro, device)

    def under_the_light(bands: list[Band], last: bool = False) -> list[Band]:
        """The lens's prior follows the galaxy, as each round finds it.

        The `last` round keeps the neighbours' masses. If one came or went, the arcs would land off
        the source, and no round would be left to draw that again.
        """
        band = next((b for b in (leader(bands), *bands) if b.galaxy.shows(b.frame)), bands[0])
        prior = expected_lens(framed, band.frame, band.galaxy, first[0].lens.einstein_radius, macro)
        lens = prior.with_values(**band.lens.named)
        masses = [part for part in band.lens.parts if isinstance(part, NeighbourMass)]
        lens = Lens([*lens.parts, *masses]) if last else with_masses(lens, band.galaxy, band.lens)
        return [replace(each, lens=lens) for each in bands]

    coarse, medium, fine = (
        plan._replace(tolerance=None) if held else plan
        for plan in (COARSE, MIDDLE, FINE._replace(rays=max(subsamples, FINE.rays)))
    )

    def cleaned(bands: list[Band]) -> list[Band]:
        return list(map(without_faint_hits, bands)) if cleans else bands

    bands = first
    for _ in range(accuracy.MOST_COARSE_ROUNDS):
        before = bands[0]
        bands = cleaned(fit_round(under_the_light(bands), choices, coarse).bands)
        fitted, bands = bands, revised(bands, choices) if framed.neighbours is None else bands
        if bands is fitted and not drifted(before.lens, bands[0].lens):
            break
    fit, rivals = contested(fit_round(under_the_light(bands), choices, medium), starts, medium)
    bands = under_the_light(cleaned(fit.bands), last=True)
    if deflector:
        own = Lens([deflector]).shifted(*np.negative(framed.origin)).parts
        lens = Lens([*own, *(p for p in fit.lens.parts if isinstance(p, Satellite))])
        bands = refine(fit.moved(_matched(lens, fit)), medium.tolerance or 1).bands
        bands = fit_round(bands, choices, medium).bands
    del fit
    fit = replace(fit_round(bands, choices, fine), given=first[0].lensed[0] if held else None)
    frame, radii = fit.bands[0].frame, annulus(leader(fit.bands), choices)
    extent = max(accuracy.MAP_RADIUS * fit.lens.einstein_radius, 1.1 * radii[1])
    pixels = math.ceil(extent / frame.pixel_scale)
    shape = tuple(min(n, 2 * pixels + n % 2) for n in frame.image.shape)
    centres = [band.centre for band in framed.bands]
    x, y = np.subtract(framed.origin, whole.origin)
    stated = whole.data.cut(x, y, max(frame.image.shape) * frame.pixel_scale / 2).usable
    hits = middle(stated, frame.image.shape) & ~frame.usable
    framing = Framing(framed.origin, whole.data.image.shape, shape, radii, centres, hits)
    fit = replace(fit, framing=framing, rivals=rivals, lensing_ln_z=lensing_ln_z(fit))
    return fit if held else _finished(fit)


def resumed(fit: ObservedFit, far: bool = False) -> ObservedFit:
    """After one more round, or three for a model that is given, or `far` from its best.

    The PSF's error is free in them, since it would pass for a halo or hide one.
    """
    bands, rays = replace(fit, given=None).bands, math.isqrt(fit.theta.shape[1])
    forget(fit)  # its matrices take gigabytes
    for _ in range(2 * bool(far or fit.given)):
        bands = fit_round(bands, fit.choices, MIDDLE, frees_psf=True).bands
    last = fit_round(bands, fit.choices, FINE._replace(rays=rays), frees_psf=True)
    last = replace(last, framing=fit.framing, rivals=fit.rivals, lensing_ln_z=fit.lensing_ln_z)
    return _finished(last)


def _finished(fit: ObservedFit) -> ObservedFit:
    """At the resolution that the evidence asks for, and with its fields."""
    last = climbed(resolved(fit), accuracy.LAST_TOLERANCE)
    return with_fields(replace(last, converged=fit.converged and last.converged))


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
