"""A sample through the workflow, with lenses that fail. The fit is a stand-in."""

import json
import shutil
import subprocess
import sys

import numpy as np
import pytest
import torch

from benchmarks import mock_lens
from ringfisher import open_store
from ringfisher.errors import InputError, StorageError
from ringfisher.io.storage.tables import read_table
from ringfisher.pipeline import summary
from ringfisher.pipeline.launch import jobs_of
from ringfisher.pipeline.run import Run
from ringfisher.pipeline.stages import observation, response, results
from ringfisher.pipeline.status import preview
from tests.figures.synthetic import fit_values
from tests.in_process import run_in_process, run_job
from tests.pipeline.samples import tiny
from tests.pipeline.test_dependence import new_jobs

pytestmark = pytest.mark.xdist_group("sample")

SMALL = {
    "annulus": {"m_max": 2, "n_max": 1},
    "source": {"resolutions": 8},
    "solver": {"chunks": 1},
    "populations": {"realizations": 1, "models": {"cdm": {"mass_min": 3e8}}},
    "figures": {"formats": "png", "dpi": 30},
}
ERRORS = {
    "dark": InputError("No arcs were found."),
    "singular": torch.linalg.LinAlgError("not positive-definite"),
    "huge": MemoryError(),
    "unallocated": RuntimeError("can't allocate memory"),
    "unwritten": StorageError("The disk is full."),
}


def configure(folder, *names, lenses=None, **changes):
    """The lens `missing` has no image, `swapped` has its source in front, and `new` no z."""
    if not (folder / "image.fits").exists():
        mock_lens.write_observation(folder, 24, 0.18, 1, 0)
    lines = ["name,image,noise,psf,z_lens,z_source,pixel_scale,einstein_radius"]
    for name in names:
        image, z = "nowhere" if name == "missing" else "image", 3 if name == "swapped" else 0.5
        z = "" if name.startswith("new") else z
        lines.append(f"{name},{image}.fits,noise.fits,psf.fits,{z},1,0.18,1")
    (folder / "lenses.csv").write_text("\n".join(lines))
    return tiny(folder, **SMALL | changes, sample=folder / "lenses.csv", lenses=lenses)


@pytest.fixture(autouse=True)
def _stand_in(monkeypatch):
    """A lens's name says how its fit ends."""
    solve = response.basis

    def fit(name: str):
        if name in ERRORS:
            raise ERRORS[name]
        found = fit_values(np.random.default_rng(0).random, 3 + len(name), poor="poor" in name)
        found |= {"r_in": 1.0, "r_out": 2.0}
        return found | ({"warnings": f"=The mask hides {name}."} if "masked" in name else {})

    def basis(device: torch.device):
        return solve(2, 1, (1, 2), device)

    monkeypatch.setattr(observation, "observation", fit)
    monkeypatch.setattr(response, "basis", basis)


@pytest.fixture
def drawn(monkeypatch):
    """What each figure was drawn from, by its file."""
    seen, draw = {}, results._draw

    def spy(name, given, dpi, outputs, note=""):
        seen[str(outputs[0]).rpartition("figures/")[2]] = name, given, note
        draw(name, given, dpi, outputs, note)

    monkeypatch.setattr(results, "_draw", spy)
    return seen


def test_the_fits_alone_give_a_row_a_figure_and_the_warnings_of_each_lens(tmp_path, drawn):
    names = ["0037", "missing", "dark", "poor", "swapped", "masked", "singular"]
    config = configure(tmp_path, *names)
    own = [f"figures/observation/{name}.png" for name in ("poor", "dark")]
    jobs = run_in_process(config, ["figures/contact_sheet.png", "figures/observation.png", *own])
    assert not (config.output / "transfer.zarr").exists()
    table = read_table(config.output / "tables/sample.csv").set_index("lens")
    assert list(table.index) == names
    assert list(table.index[table.status == "ok"]) == ["0037", "poor", "masked"]
    assert table.status["missing"].startswith("nowhere.fits")
    assert table.status["dark"] == "No arcs were found."
    assert "behind the lens" in table.status["swapped"]
    assert "LinAlgError: not positive-definite" in table.status["singular"]
    assert table.loc["masked"].to_dict() == {
        "status": "ok",
        **{"einstein_radius": 1.234, "einstein_radius_error": 0.002, "slope": 1.05},
        **{"slope_error": 0.03, "q": 0.8, "q_error": 0.01, "reduced_chi2": 1.012},
        **{"poor_fit": False, "noise_share": 0.25, "masked_share": 0.02},
        **{"recovered_over_predicted": 0.75, "recovered_over_predicted_error": 0.1},
        "lensing_ln_z": 80,
        "roughness": 0.03,
        **{"magnification": 12, "magnification_error": 2},
        **{"half_light_radius": 0.1, "half_light_radius_error": 0.01},
        "warnings": "=The mask hides masked.",
    }
    store = config.output / "observations.zarr"
    assert list(open_store(store).lens) == ["0037", "poor", "masked"]
    with pytest.raises(StorageError, match="no results for 'dark': No arcs"):
        open_store(store, "dark")
    assert [drawn[f"observation/{name}.png"][0] for name in ("poor", "dark")] == ["fit", "notice"]
    assert list(drawn["contact_sheet.png"][1]["sample"].lens) == names
    text = summary.record(jobs)
    assert "Observed lenses: 2 fitted well, 1 poorly, 4 without results" in text
    assert "WARNING: POOR FIT of poor: The reduced χ² is too high. Mask $x_1$ <b>." in text
    assert "WARNING: masked: =The mask hides masked." in text
    for name in ("missing", "dark", "swapped", "singular"):
        assert f"WARNING: {name} has no results: {table.status[name]}" in text


@pytest.mark.slow
def test_everything_is_made_from_another_lens_when_the_fiducial_one_fails(tmp_path, drawn):
    more = {"prior": {"compare": "matern"}, "subhalos": {"masses": 1e9, "pixels": 4}}
    config = configure(tmp_path, "missing", "dark", lenses={"a$": {"x0": 0.2}}, **more)
    text = summary.record(run_in_process(config))
    assert "still to be made" not in text and "nan" not in text.replace(str(tmp_path), "")
    assert "Haloes detectable in a$" in text and "a$ stands in for the fiducial lens, dark" in text
    table = read_table(config.output / "tables/lenses.csv").set_index("lens")
    assert list(table.index) == ["a$", "missing", "dark"]
    assert (table.status["a$"], table.status["dark"]) == ("ok", "No arcs were found.")
    assert list(table.mean_transfer.notna()) == [True, False, False]
    assert {"recovered_over_predicted_error", "einstein_radius_error", "warnings"} <= {*table}
    assert list(open_store(config.output / "transfer.zarr").lens) == ["a$"]
    assert not open_store(config.output / "observations.zarr").data_vars
    for figure in ("lensed_image", "resolution_sweep", "snr", "response"):
        assert drawn[f"{figure}.png"][2] == "This is a$, because dark has no results."
    assert set(drawn["snr.png"][1]["snr_curves"].lens) == {"a$"}
    assert drawn["prior_comparison.png"][0] == drawn["observation.png"][0] == "notice"


def test_lenses_without_redshifts_are_fitted_and_nothing_more(tmp_path, drawn):
    config = configure(tmp_path, "new", "new_poor", sweep=None)
    jobs = jobs_of(Run.check(config))
    assert {job.stage for job in jobs.wanted()} == {
        *("observation", "coolest", "gather", "table", "figure")
    }
    warning = "WARNING: only fitted, for want of a redshift of its own: new, new_poor."
    assert warning in preview(jobs)
    text = summary.record(run_in_process(config, ["table", "figure"]))
    assert warning in text and "1 fitted well, 1 poorly, 0 without results" in text
    assert list(read_table(config.output / "tables/sample.csv").status) == ["ok", "ok"]
    assert drawn["observation/new.png"][0] == "fit"


@pytest.mark.parametrize(
    "asked", [{"limits": {}}, {"search": {}}, {"subhalos": {"masses": 1e9}}, {"sweep": True}]
)
def test_what_needs_redshifts_is_refused_if_no_lens_has_them(tmp_path, asked):
    with pytest.raises(InputError, match=f"`{next(iter(asked))}` needs the redshifts"):
        Run.check(configure(tmp_path, "new", **asked))


def test_a_lens_without_redshifts_is_left_out_of_the_rest_until_it_has_them(tmp_path):
    more = {"limits": {}, "sweep": True, "subhalos": {"masses": 1e9}}
    before = jobs_of(Run.check(configure(tmp_path, "old", "new", **more)))
    own = {job.stage for job in before.wanted() if "new" in job.wildcards.values()}
    assert own == {"observation", "coolest", "figure"} and before.run.fiducial_lens == "old"
    roll = before.of("gather_limits", {}).settings["roll"]
    assert roll == {"old": "", "new": "It lacks a redshift, so it is only fitted."}
    table = tmp_path / "lenses.csv"
    table.write_text(table.read_text().replace(",,", ",0.5,"))
    after = jobs_of(Run.check(tiny(tmp_path, **SMALL | more, sample=table, lenses=None)))
    stages = {job.stage for job in new_jobs(before, after) if "new" in job.wildcards.values()}
    assert {"search", "reach", "subhalos"} <= stages and "observation" not in stages


def test_a_run_ends_well_if_only_a_lens_without_redshifts_is_left(tmp_path):
    config = configure(tmp_path, "dark", "new")
    text = summary.record(run_in_process(config, ["table", "figure"]))
    assert "1 fitted well, 0 poorly, 1 without results" in text
    status = read_table(config.output / "tables/lenses.csv").status
    assert list(status) == ["No arcs were found.", "It lacks a redshift, so it is only fitted."]


def test_a_failure_is_passed_on_without_torch(tmp_path):
    jobs = run_in_process(configure(tmp_path, "dark", "fine"), ["observation"])
    rays = jobs.of("rays", {"lens": "dark"})
    program = (
        "import json, sys; from ringfisher.pipeline.execute import execute;"
        "execute(json.load(sys.stdin)); sys.exit('torch' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program], input=rays.description(), text=True, check=True)
    assert rays.is_done()


@pytest.mark.parametrize("name", ["huge", "unallocated", "unwritten"])
def test_want_of_memory_or_disk_fails_the_job_so_that_it_is_retried(tmp_path, name):
    job = jobs_of(Run.check(configure(tmp_path, name, "fine"))).of("observation", {"lens": name})
    with pytest.raises(type(ERRORS[name])):
        run_job(job)
    assert not job.is_done()


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["dark", "singular"], r"No lens could be fitted\. dark: No arcs.* singular: The fit"),
        (["missing", "swapped"], r"No lens could be fitted\. missing: nowhere.* swapped: lenses"),
        (["dark"], "^No arcs"),
    ],
)
def test_a_run_in_which_every_lens_fails_is_an_error(tmp_path, names, message):
    with pytest.raises(InputError, match=message):
        run_in_process(configure(tmp_path, *names), ["transfer.zarr"])
    assert not list(tmp_path.glob("results/*.zarr"))


def test_the_plan_lists_bad_rows_but_a_bad_entry_of_lenses_is_refused(tmp_path):
    config = configure(tmp_path, "fine", "swapped", "missing")
    run = Run.check(config)
    assert Run.load(run.save()) == run and run.fiducial_lens == "fine"
    text = preview(jobs_of(run))
    assert "WARNING: missing has no results: nowhere.fits" in text
    assert "WARNING: swapped has no results: lenses.csv, line 3" in text
    entry = json.loads(config.lenses["missing"].model_dump_json())
    with pytest.raises(InputError, match=r"lenses\.mine: .*nowhere\.fits"):
        Run.check(configure(tmp_path, "fine", lenses={"mine": entry}))


def test_editing_one_row_reruns_that_lens_alone(tmp_path):
    before = jobs_of(Run.check(configure(tmp_path, "a", "b", "c")))
    table = tmp_path / "lenses.csv"
    header, a, b, c = table.read_text().split("\n")
    table.write_text("\n".join(["# A new line.", header, a, b.replace("0.5", "0.4"), c]))
    after = jobs_of(Run.check(tiny(tmp_path, **SMALL, sample=table, lenses=None)))
    jobs = new_jobs(before, after)
    assert {job.wildcards.get("lens") or job.wildcards.get("owner") for job in jobs} == {"b", None}
    assert "figures/observation/b.png" in {job.outputs[0] for job in jobs}


def test_a_table_that_the_run_would_overwrite_is_refused(tmp_path):
    configure(tmp_path, "a")
    (tmp_path / "results/tables").mkdir(parents=True)
    table = shutil.copy(tmp_path / "lenses.csv", tmp_path / "results/tables")
    with pytest.raises(InputError, match="Move the table out"):
        Run.check(tiny(tmp_path, sample=table))


def test_the_terminal_abridges_the_warnings_and_the_summary_file_does_not(tmp_path, monkeypatch):
    monkeypatch.setattr(summary, "MOST_WARNINGS", 1)
    monkeypatch.setattr("ringfisher.io.storage.stores.BLOCK_BYTES", 1)  # text of several lengths
    names = [f"masked{10**index}" for index in range(4)]
    config = configure(tmp_path, "fine", *names)
    shown = summary.record(run_in_process(config, ["observations.zarr"]))
    assert shown.endswith("WARNING: and 3 more, in summary.txt.")
    written = (config.output / "summary.txt").read_text("utf-8")
    assert all(f"The mask hides {name}." in written for name in names)
