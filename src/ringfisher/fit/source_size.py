"""The prior on a source's size, wherever two accounts of an image are compared."""

import math

import torch

from ringfisher.fisher.solvers.source_space import Evidence

# A source's envelope is read off the data at no charge, so a small lens could draw any arcs with a
# source of their own size and shape. Real ones seldom have an r.m.s. radius over this share of θ_E,
# and each factor e beyond it costs the second figure.
USUAL_SIZE, SIZE_COST = 0.25, 40.0


def size_cost(bands: list[Evidence]) -> float:
    """−2 ln of that prior, which Z omits, for the band in which the source is smallest."""
    sources = [band.sources[0] for band in bands]
    spreads = (torch.cov(s.anchor.T, aweights=s.weight, correction=0).trace() for s in sources)
    size = math.sqrt(min(map(float, spreads))) / bands[0].lens.einstein_radius
    return SIZE_COST * math.log(max(size / USUAL_SIZE, 1))
