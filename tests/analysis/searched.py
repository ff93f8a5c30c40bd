"""A small mock of lenstronomy's, and the start of its search."""

import numpy as np
import torch

import ringfisher
from benchmarks.random_lenses import RandomLens
from ringfisher.analysis.search.refit import HaloPrior
from ringfisher.analysis.search.searching import Pass
from ringfisher.fit.fitting import fit_observed
from ringfisher.io.readers.observed_lens import load_observed
from ringfisher.io.settings.search import Search
from ringfisher.model.cosmology import Distances

CPU = torch.device("cpu")
PRIORS = HaloPrior(Distances.at("Planck18", 0.5, 1.0))
LENS = RandomLens.draw(2, pixels=48, pixel_scale=0.1)
KAPPA_S, SCALE_RADIUS = 0.12, 0.15


def tensor(*values):
    return torch.tensor(values, dtype=torch.float64)


def first_pass(lens, folder, **wanted):
    entry = lens.write(folder) | {"reconstruction": {"resolution": 24}}
    config = ringfisher.load_config(lenses={"mock": entry})
    settings = config.lenses["mock"]
    fit = fit_observed(load_observed(settings), settings, config.macro, 2, CPU)
    return Pass.first(fit, Search(**wanted), PRIORS)


def brightest(lens, away_from=(99, 99)):
    """(x, y) of a pixel."""
    theta = (np.indices(lens.arcs.shape)[::-1].reshape(2, -1).T - 23.5) * lens.pixel_scale
    return theta[(lens.arcs.ravel() * (np.hypot(*(theta - away_from).T) > 1.5)).argmax()]
