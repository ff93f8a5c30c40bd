"""Several bands: mocks with a halo or with a blob of light, and the public lenses band by band."""

import math
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.false_alarms import first_pass
from benchmarks.interferometer import brightest, fitted
from benchmarks.measuring import resumable
from benchmarks.random_lenses import RandomLens
from benchmarks.real_lenses import DATA
from benchmarks.reconstruction import pulls
from ringfisher.analysis.search.searching import search
from ringfisher.errors import InputError
from ringfisher.fit.results import results_of

SEEDS = [seed for seed in range(7000, 7022, 2) if seed % 8 != 6]
# In arcsec: the second band's middle, which no file states.
OFFSET = 0.13, -0.06
KAPPA_S, SCALE_RADIUS, BLOB = 0.1, 0.15, 0.3
COSMOS = {"F115W": 0.03, "F150W": 0.03, "F277W": 0.06, "F444W": 0.06}
EUCLID = ("VIS", "Y", "J", "H")


def pair(lens: RandomLens) -> dict[str, RandomLens]:
    second = lens.in_another_band(round(lens.pixels / 1.2), 1.2 * lens.pixel_scale, *OFFSET)
    return {"blue": lens, "red": second}


def with_blob(lens: RandomLens, x: float, y: float) -> RandomLens:
    """A faint galaxy, with `BLOB` times the arcs' peak."""
    row, column = (np.indices(lens.image.shape) - (lens.pixels - 1) / 2) * lens.pixel_scale
    blob, changed = np.exp(-((column - x) ** 2 + (row - y) ** 2) / (2 * 0.08**2)), replace(lens)
    vars(changed)["image"] = lens.image + BLOB * lens.arcs.max() * blob
    return changed


def write_bands(bands: dict[str, RandomLens], folder: Path) -> dict[str, Any]:
    """Writes the files, and returns an entry of `lenses`."""
    entries = {name: lens.write(folder / name) for name, lens in bands.items()}
    files = {name: entry.pop("observation") for name, entry in entries.items()}
    return next(iter(entries.values())) | {"bands": files}


def mock(seed: int, kind: str) -> dict[str, Any]:
    lens = RandomLens.draw(seed, pixels=64, pixel_scale=0.08)
    place = brightest(lens)
    bands = pair(lens.with_halo(*place, KAPPA_S, SCALE_RADIUS) if kind == "halo" else lens)
    if kind == "blob":
        bands["blue"] = with_blob(lens, *place)
    with tempfile.TemporaryDirectory() as folder:
        fit = fitted(write_bands(bands, Path(folder)) | {"reconstruction": {"resolution": 30}})
    variables, found = results_of("mock", fit)[0], search(first_pass(fit, 0.01))
    best = found.candidates[0]
    return {
        "pulls": list(pulls(variables, lens.truth).values()),
        "offset": math.dist(variables["band_offset"][1], OFFSET),
        "off": math.dist(best.halo.place + fit.framing.origin, place),
        "over": best.significance > found.threshold,
        "detected": bool(found.detections),
        **{name: getattr(best, name) for name in ("significance", "by_band", "agreement")},
    }


def real(lens: str, *names: str) -> dict[str, Any]:
    folder, entry = DATA / "lenses", dict[str, Any](redshifts={"lens": 0.5, "source": 2})
    if lens == "euclid":
        home = folder / "euclid_102018665"
        files = {"file": home / "cutout.fits", "mask": home / "mask_extra_galaxies.fits"}
        entry["bands"] = files | {"use": names}
    else:
        stems = {"image": "data", "noise": "noise_map", "psf": "psf", "mask": "mask_extra_galaxies"}
        entry["bands"] = {
            name: {key: folder / f"cosmos_web_ring_{name}/{s}.fits" for key, s in stems.items()}
            | {"pixel_scale": COSMOS[name]}
            for name in names
        }
    try:
        found = results_of(lens, fitted(entry | {"einstein_radius": 0.8}))[0]
    except InputError as error:
        return {"text": str(error)}
    radius, chi2 = found["parameter"].index("einstein_radius"), found["band_reduced_chi2"].round(2)
    value, spread = found["value"][radius], found["error"][radius]
    return {"text": f"θ_E = {value:.4f} ± {spread:.4f}, reduced χ² {chi2}. {found['warnings']}"}


def report(yardstick: float) -> Iterator[str]:
    cases = [("cosmos", *COSMOS), *(("cosmos", name) for name in COSMOS)]
    cases += [("euclid", *EUCLID), *(("euclid", name) for name in EUCLID)]
    for case, row in zip(cases, resumable(real, cases * DATA.exists()), strict=False):
        yield f"{' '.join(case)}: {row['text']}"
    for kind in ("smooth", "halo", "blob"):
        rows = resumable(mock, [(seed, kind) for seed in SEEDS])
        pull, offset = (np.array([row[name] for row in rows]) for name in ("pulls", "offset"))
        yield (
            f"{kind}: of {len(rows)} mocks, {sum(row['over'] for row in rows)} over the threshold "
            f"and {sum(row['detected'] for row in rows)} detected; pulls of r.m.s. "
            f"{np.sqrt(np.mean(pull**2)):.2f}; offsets within {offset.max():.3f}″"
        )
        for row in (row for row in rows if row["over"]):
            by_band = " and ".join(f"{value:.1f}" for value in row["by_band"])
            yield (
                f"  {row['significance']:.1f}σ ({by_band}), {row['off']:.2f}″ off, agreement "
                f"{row['agreement']:.1g}, detected: {row['detected']}"
            )
