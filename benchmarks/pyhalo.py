"""Our counts of haloes against pyHalo's, through the catalogue that the manual's lines write."""

import contextlib
import importlib.util
import re
import tempfile
from collections.abc import Callable, Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import torch
from lenstronomy.LensModel.Profiles.tnfw import TNFW

from benchmarks.real_lenses import ROOT
from ringfisher.io.readers.catalogue import read_catalogue
from ringfisher.io.settings.haloes import Draw, HaloRelations
from ringfisher.model.haloes.census import Census
from ringfisher.model.haloes.haloes import Haloes
from ringfisher.model.haloes.mass_function import MassFunction
from ringfisher.model.haloes.population import population_of

# As in those lines. pyHalo's cone closes behind the lens, and its radius here is in arcsec.
MODEL = {"mass_min": 1e7, "mass_max": 1e10, "line_of_sight": 1}
RADIUS, CLOSING = 3.0, 0.95


def subhaloes(cdm: Callable[..., Any], listed: Census) -> Iterator[str]:
    """The catalogue's against lenstronomy's profile; and our own, at the same bound mass."""
    only = {"LOS_normalization": 0, "two_halo_contribution": False, "mass_threshold_sis": 1e14}
    found = cdm(0.5, 2.0, sigma_sub=3, log_mlow=8, log_mhigh=12, **only).halos
    distances = listed.relations.sightline.at_lens
    kpc, mass = 1 / distances.lens_kpc_per_arcsec, np.array([each.bound_mass for each in found])
    theirs = np.array([_within(each, kpc) for each in found])
    c = listed.relations.concentration(mass, 0.5)
    ours = Haloes.from_masses(torch.zeros(len(c), 2).double(), mass, c, distances)
    ratio, decades = ours.mean_convergence(kpc).numpy() / theirs, np.geomspace(1e8, 1e11, 4)
    function = MassFunction(1e8, 1e11, 1.9, mass[(mass > 1e8) & (mass < 1e11)].sum(), 0, 0)
    for low, high in pairwise(decades):
        own, middles = (mass >= low) & (mass < high), np.geomspace(low, high, 99)
        count = np.trapezoid(function.density(middles), middles)
        yield (
            f"{own.sum()} subhaloes of {low:.0e} to {high:.0e} M☉: for the same total mass, ours "
            f"are {count / own.sum():.2f} as many, with {np.median(ratio[own]):.2f} within 1 kpc"
        )
    np.random.seed(0)
    first = cdm(0.5, 2.0, log_mlow=7, log_mhigh=10, two_halo_contribution=False).halos
    theirs = {each.x: _within(each, kpc) for each in first if each.is_subhalo}
    assert listed.position is not None
    own = listed.only(np.isin(listed.position[:, 0], list(theirs)))
    ratio = own.haloes().mean_convergence(kpc).numpy() / [theirs[x] for x, _ in own.position]
    yield f"the catalogue's {len(ratio)} have {ratio.min():.3f} to {ratio.max():.3f} within 1 kpc"


def _within(halo: Any, radius: float) -> float:
    """Its mean convergence."""
    shape = {name: halo.lenstronomy_params[0][0][name] for name in ("Rs", "alpha_Rs", "r_trunc")}
    return float(TNFW().derivatives(radius, 0.0, **shape)[0] / radius)


def report(yardstick: float) -> Iterator[str]:
    if not importlib.util.find_spec("pyHalo"):
        yield "skipped: it needs `pip install pyhalo==1.4.3 mcfit`."
        return
    (lines,) = re.findall(r"```py\n(.*?)```", (ROOT / "docs/haloes.md").read_text(), re.DOTALL)
    np.random.seed(0)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        exec(lines, made := {})
        listed = read_catalogue(Path("haloes.csv"))
    sky = {"cosmology": "Planck18", "redshifts": {"lens": 0.5, "source": 2.0}, "field": 6}
    draw = Draw(name="", model=MODEL, seed=0, haloes=HaloRelations().settled(False), **sky)
    ours, theirs = population_of(draw).census(), population_of(draw, listed).census()
    yield from subhaloes(made["CDM"], theirs)
    lever = ours.relations.sightline.lever(ours.redshift).clip(min=0)
    expected = ours.number * np.pi * (RADIUS * (1 - CLOSING * lever)) ** 2
    for side, sign in (("in front", -1), ("behind", 1)):
        for low, high in ((1e7, 1e8), (1e8, 1e9), (1e9, 1e10)):
            mine, other = (
                (np.sign(c.redshift - 0.5) == sign) & (c.mass >= low) & (c.mass < high)
                for c in (ours, theirs)
            )
            usual = ours.relations.concentration(theirs.mass[other], theirs.redshift[other])
            ratio = theirs.number[other].sum() / expected[mine].sum()
            yield (
                f"{side}, {low:.0e} to {high:.0e} M☉: pyHalo has "
                f"{ratio:.3f} ± {other.sum() ** -0.5:.3f} "
                f"of our count, and {np.median(theirs.concentration[other] / usual):.2f} of our c"
            )
