"""A source's prior, nodes and rays, each taken as far as the evidence asks.

The lens and its fields would otherwise make up for them.
"""

import logging
from collections.abc import Callable
from dataclasses import replace

from ringfisher.fisher.solvers.source_space import Evidence
from ringfisher.fit.observed import ObservedFit
from ringfisher.model import accuracy
from ringfisher.model.light.source import Source

log = logging.getLogger(__name__)

PRIOR_CHANGES: list[Callable[[Source], Source]] = [
    Source.darker,
    lambda source: source.longer(1 / 2.5),
    lambda source: source.longer(2.5),
]


def resolved(fit: ObservedFit) -> ObservedFit:
    """A `resolution` that the user gave is kept, and an even mesh has the most nodes already."""
    wanted = fit.choices.reconstruction
    fit = with_best_priors(fit)
    if wanted.kind != "adaptive" or wanted.resolution:
        return fit
    finer = fit.each(_with_more_nodes)
    if all(new is old for new, old in zip(finer.evidence, fit.evidence, strict=True)):
        return fit
    # Arcs that need no more nodes are smooth on the scale of the rays too.
    if fit.theta.shape[1] < accuracy.MOST_RAYS**2 and not fit.before[0].frame.interferometer:
        trial = finer.each(_with_more_rays)
        finer = trial if trial.cost < finer.cost - accuracy.FINER_GAIN else finer
    log.info(
        "%s nodes and %d rays gain %.1f",
        *([b.mapping.sizes for b in finer.evidence], finer.theta.shape[1], fit.cost - finer.cost),
    )
    return finer


def unresolved(fit: ObservedFit) -> ObservedFit:
    """Without the nodes and the rays that `resolved` gave it."""
    nodes = fit.choices.reconstruction.nodes
    if all(band.sources[0].mesh.side <= nodes for band in fit.evidence):
        return fit

    def coarser(band: Evidence) -> Evidence:
        band = replace(band, likelihood=band.likelihood.with_rays(accuracy.FINE.rays))
        return band.finer(nodes / band.sources[0].mesh.side)

    return fit.each(coarser)


def with_best_priors(fit: ObservedFit) -> ObservedFit:
    return fit.each(_with_best_prior) if fit.choices.reconstruction.kind == "adaptive" else fit


def _with_best_prior(band: Evidence) -> Evidence:
    """A compact source wants a darker sky about it than the rounds try, and a shorter length."""
    for _ in range(accuracy.MOST_PRIOR_STEPS):
        before = band
        for change in PRIOR_CHANGES:
            trial = band.with_priors(list(map(change, band.sources))).at_best_strengths()
            band = trial if trial.cost < band.cost - accuracy.PRIOR_GAIN else band
        if band is before:
            break
    return band


def _with_more_nodes(band: Evidence) -> Evidence:
    for factor in accuracy.FINER_NODES:
        if band.effective_parameters.sum() < accuracy.CROWDED * sum(band.mapping.sizes):
            break
        trial = band.finer(factor)
        if not trial.cost < band.cost - accuracy.FINER_GAIN:
            break
        band = trial
    return band


def _with_more_rays(band: Evidence) -> Evidence:
    return replace(band, likelihood=band.likelihood.with_rays(accuracy.MOST_RAYS))
