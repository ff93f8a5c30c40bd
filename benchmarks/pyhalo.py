"""Our counts of haloes against pyHalo's, through the catalogue that the manual's lines write."""

import contextlib
import importlib.util
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.real_lenses import ROOT
from ringfisher.io.readers.catalogue import read_catalogue
from ringfisher.io.settings.haloes import Draw
from ringfisher.model.haloes.population import population_of

# As in those lines. pyHalo's cone closes behind the lens, and its radius here is in arcsec.
MODEL = {"mass_min": 1e7, "mass_max": 1e10, "line_of_sight": 1}
RADIUS, CLOSING = 3.0, 0.95


def report(yardstick: float) -> Iterator[str]:
    if not importlib.util.find_spec("pyHalo"):
        yield "skipped: it needs `pip install pyhalo==1.4.3 mcfit`."
        return
    (lines,) = re.findall(r"```py\n(.*?)```", (ROOT / "docs/haloes.md").read_text(), re.DOTALL)
    np.random.seed(0)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        exec(lines, {})
        listed = read_catalogue(Path("haloes.csv"))
    sky = {"cosmology": "Planck18", "redshifts": {"lens": 0.5, "source": 2.0}, "field": 6}
    draw = Draw(name="", model=MODEL, seed=0, haloes={"relations": "colossus"}, **sky)
    ours, theirs = population_of(draw).census(), population_of(draw, listed).census()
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
