"""One real run of tiny.yaml: from a wheel, with awkward names and a fetched picture."""

import base64
import csv
import hashlib
import html
import json
import re
import shutil
import warnings
from importlib.metadata import version

import numpy as np
import pytest
import xarray as xr
import yaml
from PIL import Image

from ringfisher import Case, load_config, open_store
from ringfisher.io.storage.tables import read_table
from ringfisher.locations import WORKFLOW_ROOT
from tests.pipeline.home import Home, job_counts
from tests.pipeline.samples import FIGURES, STORES, TABLES, TINY, galaxy_png

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("run")]

LENSES = ["../../../../Œil $(touch x); {job}", '=1+1, "it\'s" </script><b>$x^$']
MODELS = ["-cdm {0} `touch y`", "../wdm é; $\\x$"]
MANUAL = WORKFLOW_ROOT / "docs/workflow.md"
PICTURE = galaxy_png()
CHECKSUM = hashlib.sha256(PICTURE).hexdigest()


def names(folder):
    return {path.name for path in folder.iterdir()}


@pytest.fixture(scope="module")
def settings(web):
    web.pages["/my galaxy.png"] = PICTURE
    values = yaml.safe_load(TINY.read_bytes())
    values["source"] |= {"image": f"{web.url}/my galaxy.png", "sha256": CHECKSUM}
    models = values["populations"]["models"].values()
    values["populations"]["models"] = dict(zip(MODELS, models, strict=True))
    # Each job is a process to start, and test_stages.py has the case of several chunks.
    lenses = dict(zip(LENSES, values["lenses"].values(), strict=True))
    return values | {"lenses": lenses, "solver": {"chunks": 1}}


@pytest.fixture(scope="module")
def home(tmp_path_factory, installed, settings):
    home = Home(tmp_path_factory.mktemp("run") / 'Zoë\'s {run} $HOME; "1"', installed)
    home.folder.mkdir()
    home.configure(settings)
    home.console = home.ringfisher("run", "--cores", "2")
    return home


@pytest.fixture
def copy(home, tmp_path):
    """For a test that changes something. It is also a run that was moved."""
    return Home(shutil.copytree(home.folder, tmp_path / home.folder.name), home.installed)


def test_every_output_appears_and_nothing_else(home):
    assert list(home.folder.parent.iterdir()) == [home.folder]
    assert names(home.folder) == {"my config.yaml", "results"}
    assert names(home.results) == {
        *(f"{name}.zarr" for name in STORES),
        *("tables", "figures", "chunks", "logs", "inputs", ".snakemake"),
        *("resolved-config.yaml", "summary.txt"),
    }
    assert names(home.results / "tables") == {f"{name}.csv" for name in TABLES}
    assert len(names(home.results / "figures")) == 2 * len(FIGURES)
    for name in FIGURES:
        assert (home.results / f"figures/{name}.pdf").read_bytes().startswith(b"%PDF")
        with Image.open(home.results / f"figures/{name}.png") as image:
            assert np.std(image.convert("L")) > 10
    for path in home.files():
        assert re.fullmatch(r"[\w./-]+", str(path.relative_to(home.results)), re.ASCII)


def test_plain_xarray_opens_the_stores(home, settings):
    with warnings.catch_warnings(action="error"):
        stores = {name: xr.open_zarr(home.results / f"{name}.zarr").load() for name in STORES}
    for store in stores.values():
        assert all(variable.attrs["units"] for variable in store.variables.values())
        assert store.format_version == 1
        assert json.loads(store.configuration)["detector"]["pixel_scale"] == 0.15
        assert json.loads(store.package_versions)["torch"] == version("torch")
        assert (store.k.units, store.k_physical.units) == ("arcsec-1", "kpc-1")
    transfer, populations, maps = stores["transfer"], stores["populations"], stores["maps"]
    assert json.loads(transfer.input_checksums) == {settings["source"]["image"]: CHECKSUM}
    assert dict(transfer.transfer.sizes) == {"lens": 2, "resolution": 2, "strength": 1, "mode": 75}
    assert transfer.residual_fraction.dims == transfer.transfer.dims
    assert transfer.fisher.dims == transfer.macro_transfer.dims == ("lens", "resolution", "mode")
    assert dict(populations.coefficients.sizes) == {"model": 2, "realization": 4, "mode": 75}
    assert populations["count"].dims == ("model", "realization")
    np.testing.assert_allclose(populations.power, (populations.coefficients**2).mean("realization"))
    assert 0 < maps.sensitivity_after.sum() < maps.sensitivity_before.sum()
    assert list(transfer.lens.values) == list(maps.lens.values) == LENSES
    assert list(populations.model.values) == MODELS


def test_the_workflow_and_the_library_agree(home, tmp_path):
    (tmp_path / "a.png").write_bytes(PICTURE)
    config = load_config(home.folder / "my config.yaml", source={"image": tmp_path / "a.png"})
    for lens, resolution in zip(LENSES, (32, 16), strict=True):
        expected = Case(config, lens=lens, resolution=resolution).transfer()
        found = open_store(home.results / "transfer.zarr", lens).sel(resolution=resolution)
        for name in ("transfer", "fisher", "macro_transfer", "m", "n", "k", "k_physical"):
            np.testing.assert_allclose(found[name], expected[name], rtol=1e-9, atol=1e-10)


def test_names_stay_text_in_tables(home):
    with (home.results / "tables/snr_curves.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert {row["lens"] for row in rows} == {LENSES[0], f"'{LENSES[1]}"}
    assert {row["model"] for row in rows} == {f"'{MODELS[0]}", MODELS[1]}


def test_the_run_ends_with_its_numbers_and_records_its_settings(home):
    means = open_store(home.results / "transfer.zarr").transfer[:, -1, -1].mean("mode").values
    np.testing.assert_allclose(read_table(home.results / "tables/lenses.csv").mean_transfer, means)
    summary = (home.results / "summary.txt").read_text(encoding="utf-8")
    assert f"{LENSES[0]} {means[0]:.3g}, {LENSES[1]} {means[1]:.3g}" in summary
    assert summary in home.console and "WARNING" not in summary
    resolved = load_config(home.results / "resolved-config.yaml")
    assert resolved == load_config(home.folder / "my config.yaml", output=home.results)


def test_a_figure_setting_reruns_only_figures(copy, settings):
    copy.configure(settings | {"figures": {"dpi": 70}})
    assert job_counts(copy.ringfisher("run", "--dry-run")) == {"figure": len(FIGURES)}


def test_a_new_strength_keeps_finished_chunks(copy, settings):
    copy.configure(settings | {"prior": {"strengths": [5, 0.1]}})
    counts = job_counts(copy.ringfisher("run", "--dry-run"))
    assert counts.keys() == {"transfer", "gather_transfer", "gather_maps", "table", "figure"}
    assert counts["transfer"] == 4


def test_the_report_holds_captioned_results_and_the_configuration(copy):
    copy.ringfisher("report")
    page = (copy.results / "report.html").read_text(encoding="utf-8")

    def variable(name):
        start = re.search(rf'<script id="[\w-]+">\s*var {name} = ', page).end()
        return json.JSONDecoder().raw_decode(page, start)[0]

    results = {entry["name"]: entry for entry in variable("results").values()}
    assert results.keys() == {f"{n}.png" for n in FIGURES} | {
        f"{name}.{suffix}" for name in TABLES for suffix in ("csv", "html")
    }
    assert len({entry["caption"] for entry in results.values()}) == len(FIGURES | TABLES)
    shown = base64.b64decode(results["lenses.html"]["data_uri"].split(",")[1]).decode()
    assert f"<td>{html.escape(LENSES[1], quote=False)}</td>" in shown and "mean_transfer" in shown
    assert "scales before and after differ" in results["pixel_sensitivity.png"]["caption"]
    embedded = base64.b64decode(results["snr.png"]["data_uri"].split(",")[1])
    assert embedded == (copy.results / "figures/snr.png").read_bytes()
    description = variable("workflow_desc")
    assert "pixel_scale: 0.15" in description
    assert LENSES[1] in html.unescape(description) and "</script><b>" not in page
    assert "transfer" in {row["rule"] for row in variable("runtimes_spec")["data"]["values"]}
    assert not re.search(r"<(script|link)[^<>]* (src|href)=.?http", page)


def test_a_run_shows_its_progress_and_leaves_the_rest_to_the_logs(home):
    summary = (home.results / "summary.txt").read_text(encoding="utf-8")
    progress = home.console.removesuffix(summary).splitlines()
    assert progress and all(re.match(r"[\w, ]+: \d+ of 40 jobs done", line) for line in progress)
    assert "Finished jobid" in "".join(p.read_text() for p in home.results.glob(".snakemake/log/*"))
    logs = list(home.results.glob("logs/**/*.log"))
    assert len(logs) == 40
    for log in logs:
        assert b"done in" in log.read_bytes() and b"\r" not in log.read_bytes()
        assert log.with_suffix(".tsv").read_text().startswith("s\t")
    assert "64 x 64 pixels" in (home.results / "logs/picture/given.log").read_text()


def test_a_second_run_does_nothing_but_give_the_summary(home, web):
    before = home.files()
    assert home.ringfisher("run") == (home.results / "summary.txt").read_text(encoding="utf-8")
    assert home.files() == before
    assert web.requests == {"/my galaxy.png": 1}


def test_no_store_is_stale_when_snakemake_s_records_are_lost_and_one_is_named(home, copy, settings):
    store, target = copy.results / "transfer.zarr", "transfer.zarr/zarr.json"
    shutil.rmtree(copy.results / ".snakemake")
    assert not job_counts(copy.ringfisher("run", "--dry-run"))
    # No chunk is new here, so nothing is newer than the store.
    copy.configure(settings | {"source": settings["source"] | {"resolutions": 16}})
    console = copy.ringfisher("run", "--printshellcmds", target)
    assert job_counts(console) == {"gather_transfer": 1}
    assert list(open_store(store).resolution) == [16]
    assert "WARNING: left from an earlier configuration" in console

    shutil.rmtree(copy.results / ".snakemake")
    copy.configure(settings)
    copy.ringfisher("run", target)
    xr.testing.assert_identical(open_store(store), open_store(home.results / "transfer.zarr"))


def test_a_changed_chunk_is_noticed_without_records_or_the_chunks_between(copy, settings):
    shutil.rmtree(copy.results / ".snakemake")
    for chunk in copy.results.glob("chunks/*/n*/**/*.zip"):
        chunk.unlink()
    copy.configure(settings | {"macro": {"multipoles": [3]}})
    counts = job_counts(copy.ringfisher("run", "--dry-run", "tables/cases.csv"))
    assert counts == {"rays": 2, "response": 4, "transfer": 4, "gather_transfer": 1, "table": 1}


def test_deleting_all_output_leaves_no_data(copy):
    copy.ringfisher("run", "--delete-all-output")
    assert not copy.files() and not list(copy.results.glob("*.zarr"))


def test_a_user_s_own_rule_from_the_manual_runs(home, settings, tmp_path):
    copy = Home(shutil.copytree(home.folder, tmp_path / "plain"), home.installed)
    (snakefile,) = re.findall(
        r"```snakemake\n(.*?)```", MANUAL.read_text().split("## As a module")[0], re.S
    )
    (copy.folder / "Snakefile").write_text(snakefile)
    copy.configure(settings, "config.yaml")
    console = copy.snakemake("--cores", "1", "mine/best.txt", snakefile=copy.folder / "Snakefile")
    assert job_counts(console) == {"best_lens": 1}
    table = read_table(copy.results / "tables/lenses.csv").set_index("lens")
    text = (copy.results / "mine/best.txt").read_text(encoding="utf-8")
    assert text.lstrip("'") == f"{table.mean_transfer.idxmax()}, under the fgl prior\n"
