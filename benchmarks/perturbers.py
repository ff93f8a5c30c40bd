"""The search of real lenses and of another code's mocks, through the workflow, and its cost.

It shares its fits with `real_lenses`.
"""

import math
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from astropy.io import fits

from benchmarks.real_lenses import DATA, ROOT, run, slacs
from ringfisher.analysis.search.refit import HaloPrior
from ringfisher.model.cosmology import Distances
from ringfisher.model.haloes import nfw

J0946 = -1.04, -0.65
# Each way to lay its image, and where its perturber then is.
LAID: dict[str, tuple[Callable[[np.ndarray], np.ndarray], tuple[float, float]]] = {
    "J0946": (np.asarray, J0946),
    "J0946-turned": (np.rot90, (J0946[1], -J0946[0])),
    "J0946-mirrored": (np.fliplr, (-J0946[0], J0946[1])),
}
MOCKS = {"nfw": (0.5, 1.0, (0.0, 1.601)), "sis": (0.2, 0.6, (0.0, 1.25))}


def known() -> pd.DataFrame:
    """The lenses that have a perturber."""
    rows = []
    files = {"image": "data", "noise": "noise_map", "psf": "psf", "mask": "mask_extra_galaxies"}
    for name, (lay, _) in LAID.items():
        folder = ROOT / ".bench" / "laid" / name
        folder.mkdir(parents=True, exist_ok=True)
        for part, file in files.items():
            values = fits.getdata(DATA / "lenses" / "slacs0946+1006" / f"{file}.fits")
            fits.writeto(folder / f"{part}.fits", lay(values), overwrite=True)
        paths = {part: folder / f"{part}.fits" for part in files}
        rows.append({"name": name, "z_lens": 0.222, "z_source": 0.609} | paths)
    for name, (z_lens, z_source, _) in MOCKS.items():
        files = {"image": "image", "noise": "noise_map", "psf": "psf"}
        paths = {part: DATA / "mocks" / name / f"{file}.fits" for part, file in files.items()}
        rows.append({"name": name, "z_lens": z_lens, "z_source": z_source} | paths)
    return pd.DataFrame(rows).assign(pixel_scale=0.05)


def true_mass(name: str) -> float:
    """Of a mock's halo, projected within 1 kpc."""
    units = HaloPrior(Distances.at("Planck18", *MOCKS[name][:2]))
    mean = 0.01331 * float(nfw.mean_convergence(torch.tensor(units.aperture / 0.574).double()))
    return (mean if name == "nfw" else 0.1 / units.aperture) * units.mass_per_convergence


def searched(name: str, table: pd.DataFrame) -> tuple[Path, pd.DataFrame]:
    results = run(name, table, "tables/candidates.csv", "figures/search.png")
    return results, pd.read_csv(results / "tables" / "candidates.csv").fillna({"doubts": ""})


def described(row: pd.Series) -> str:
    controls = ", ".join(f"{value:.1f}" for value in row.filter(like="control_"))
    return (
        f"{row.lens}: ({row.x:.2f}, {row.y:.2f}), {row.significance:.1f}σ of {row.threshold:.1f}, "
        f"Δ ln Z {row.delta_ln_z:.1f}, {row.profile} of {row.mass_1kpc:.2e} ± "
        f"{row.mass_1kpc_error:.1e} M☉; controls {controls}; light {row.light_significance:.1f}. "
        f"{row.doubts or 'DETECTED'}"
    )


def report(yardstick: float) -> Iterator[str]:
    if not DATA.exists():
        yield f"skipped: there are no data in {DATA}. Set RINGFISHER_DATA."
        return
    places = {name: entry[-1] for name, entry in (LAID | MOCKS).items()}
    for _, row in searched("known", known())[1].iterrows():
        truth = f"; the true mass is {true_mass(row.lens):.2e}" if row.lens in MOCKS else ""
        yield f"{described(row)} [{math.dist((row.x, row.y), places[row.lens]):.2f}″ off{truth}]"
    table = slacs(hinted=True)
    results, found = searched("slacs", table)
    published = table.set_index("name").filter(like="delta_ln_z")
    for _, row in found[found.detected | ~found.lens.duplicated()].iterrows():
        yield f"{described(row)} [published: {published.loc[row.lens].tolist()}]"
    logs = results / "logs" / "search"
    jobs = pd.concat(pd.read_csv(logs / f"{name}.tsv", sep="\t") for name in table.name)
    yield (
        f"the whole search, on one core: median {jobs.s.median() / yardstick:.1f} yardsticks "
        f"({jobs.s.median():.0f} s), most {jobs.s.max() / yardstick:.1f}; "
        f"largest job {jobs.max_rss.max() / 954:.1f} GB"
    )
