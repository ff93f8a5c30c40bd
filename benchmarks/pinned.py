"""Fits and searches that must not move, held against those that `tests/pinned.json` records.

It uses only the public names, so it runs on any release: `python -m benchmarks.pinned FILE`
records the one that is installed.
"""

import json
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

import ringfisher
from benchmarks.measuring import resumable
from benchmarks.real_lenses import DATA, ROOT, slacs
from ringfisher.example import write_example

PINNED = ROOT / "tests" / "pinned.json"
EXAMPLES = ("quad", "double", "lumpy")
# Of the SLACS table's rows, every sixth.
SLACS = slice(1, None, 6)
FILES = {"image": "data", "noise": "noise_map", "psf": "psf", "mask": "mask_extra_galaxies"}
FITTED = ("log_evidence", "reduced_chi2", "poor_fit", "recovered_over_predicted")
FOUND = ("significance", "detected", "x", "y", "x_error", "y_error", "mass_1kpc", "mass_1kpc_error")


def names() -> list[str]:
    if not DATA.exists():
        return list(EXAMPLES)
    return ["J0946", "two-bands", "SPT0346-52", *slacs(hinted=True).name[SLACS], *EXAMPLES]


def entry(name: str, folder: Path) -> dict[str, Any]:
    """Of `lenses`. An example's files are written into `folder`."""

    def files(lens: str, pixel_scale: float) -> dict[str, Any]:
        paths = {key: DATA / "lenses" / lens / f"{stem}.fits" for key, stem in FILES.items()}
        return paths | {"pixel_scale": pixel_scale}

    if name == "J0946":
        redshifts = {"lens": 0.222, "source": 0.609}
        return {"observation": files("slacs0946+1006", 0.05), "redshifts": redshifts}
    if name == "two-bands":
        bands = {band: files(f"cosmos_web_ring_{band}", 0.06) for band in ("F277W", "F444W")}
        return {"bands": bands, "redshifts": {"lens": 2.0, "source": 5.1}, "einstein_radius": 0.8}
    if name == "SPT0346-52":
        array = {"file": DATA / "lenses/spt0346-52/continuum.txt", "primary_beam": 42.6}
        return {"visibilities": array, "redshifts": {"lens": 0.8, "source": 5.656}}
    if name in EXAMPLES:
        write_example(folder := folder / "example")
    table = pd.read_csv(folder / "lenses.csv") if name in EXAMPLES else slacs(hinted=True)
    row = table.set_index("name").loc[name]
    paths = {part: folder / row[part] for part in ("image", "noise", "psf")}
    return {
        "observation": paths | {"pixel_scale": row.pixel_scale},
        "redshifts": {"lens": row.z_lens, "source": row.z_source},
        "einstein_radius": row.einstein_radius,
    }


def measured(name: str, searched: bool = True) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        lens = entry(name, Path(folder))
        case = ringfisher.Case({"device": "cpu"}, lens=lens, resolution=16)
    fit = case.fit
    found = {key: fit[key].item() for key in FITTED}
    found |= {key: fit[key].to_series().to_dict() for key in ("value", "error")}
    if searched:
        search = case.search(free_redshift=False)
        found |= {key: search[f"candidate_{key}"].values.tolist() for key in FOUND}
        found["threshold"] = search.threshold.item()
    return found


def shifts(found: dict[str, Any], pinned: dict[str, Any]) -> pd.Series:
    """Of each parameter, in units of its pinned error."""
    return (pd.Series(found["value"]) - pd.Series(pinned["value"])) / pd.Series(pinned["error"])


def report(yardstick: float) -> Iterator[str]:
    record = json.loads(PINNED.read_text())
    for name, found in zip(names(), resumable(measured, [(n,) for n in names()]), strict=True):
        pinned = record[name]
        moved = shifts(found, pinned).abs()
        yield (
            f"{name}: {moved.idxmax()} moved most, by {moved.max():.2f} of its error; ln Z by "
            f"{found['log_evidence'] - pinned['log_evidence']:+.1f}; the best candidate has "
            f"{found['significance'][0]:.2f}σ for {pinned['significance'][0]:.2f}σ; "
            f"{sum(found['detected'])} detected for {sum(pinned['detected'])}"
        )


if __name__ == "__main__":
    results = resumable(measured, [(name,) for name in names()])
    Path(sys.argv[1]).write_text(json.dumps(dict(zip(names(), results, strict=True)), indent=1))
