"""One real run of tiny.yaml: from a wheel, with awkward names and a fetched picture."""

import base64
import csv
import hashlib
import html
import json
import os
import re
import shutil
import subprocess
import sys
import warnings
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import yaml
from PIL import Image

from ringfisher import Case, load_config, open_store
from ringfisher.io.storage.tables import read_table
from ringfisher.locations import WORKFLOW_ROOT
from tests.pipeline.samples import FIGURES, STORES, TABLES, TINY, galaxy_png

pytestmark = pytest.mark.xdist_group("run")

LENSES = ["../../../../Œil $(touch x); {job}", '=1+1, "it\'s" </script><b>$x^$']
MODELS = ["-cdm {0} `touch y`", "../wdm é; $\\x$"]
PICTURE = galaxy_png()
CHECKSUM = hashlib.sha256(PICTURE).hexdigest()


@dataclass
class Home:
    """A user's folder, which holds `my config.yaml`."""

    folder: Path
    installed: Path
    console: str = ""

    @property
    def results(self):
        return self.folder / "results"

    def configure(self, settings):
        text = yaml.safe_dump(settings, sort_keys=False, allow_unicode=True)
        (self.folder / "my config.yaml").write_text(text, encoding="utf-8")

    def call(self, *command, status=0, **variables):
        done = subprocess.run(
            command,
            cwd=self.folder,
            env=os.environ | {"PYTHONPATH": str(self.installed), **variables},
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
        )
        assert done.returncode == status, done.stdout[-5000:]
        return done.stdout

    def ringfisher(self, command, *passed_on):
        return self.call(
            self.installed / "bin/ringfisher", command, "my config.yaml", "--", *passed_on
        )

    def snakemake(self, *arguments, **options):
        snakefile = self.installed / "ringfisher/bundled/Snakefile"
        return self.call(sys.executable, "-m", "snakemake", "-s", snakefile, *arguments, **options)

    def files(self):
        """When each result and chunk was written."""
        patterns = ("*.zarr/zarr.json", "tables/*", "figures/*", "chunks/*/*.zip", "inputs/*")
        return {path: path.stat().st_mtime_ns for p in patterns for path in self.results.glob(p)}


def names(folder):
    return {path.name for path in folder.iterdir()}


def job_counts(console):
    """From the table that Snakemake prints."""
    counts = dict(re.findall(r"^(\w+) +(\d+)$", console, re.MULTILINE))
    return {rule: int(n) for rule, n in counts.items() if rule not in ("all", "stamp", "total")}


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    build = [sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", folder]
    subprocess.run(build, cwd=WORKFLOW_ROOT, check=True, capture_output=True)
    install = [sys.executable, "-m", "pip", "install", "--no-deps", "--no-index", "--quiet"]
    subprocess.run([*install, "--target", folder / "site", *folder.glob("*.whl")], check=True)
    return folder / "site"


@pytest.fixture(scope="module")
def settings(web):
    web.pages["/my galaxy.png"] = PICTURE
    values = yaml.safe_load(TINY.read_bytes())
    values["source"] |= {"image": f"{web.url}/my galaxy.png", "sha256": CHECKSUM}
    models = values["populations"]["models"].values()
    values["populations"]["models"] = dict(zip(MODELS, models, strict=True))
    # Each job is a process to start. Equal lenses share theirs, and test_stages.py has the cases
    # of unequal lenses and of several chunks.
    lenses = dict.fromkeys(LENSES, values["lenses"]["quad"])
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


def test_every_job_leaves_a_log_and_a_benchmark(home):
    for stage, count in job_counts(home.console).items():
        logs = list(home.results.glob(f"logs/{stage}/*.log"))
        assert len(logs) == count
        for log in logs:
            assert "done in" in log.read_text(encoding="utf-8")
            assert log.with_suffix(".tsv").read_text().startswith("s\t")
    assert job_counts(home.console)["transfer"] == 2
    assert "64 x 64 pixels" in next(home.results.glob("logs/picture/*.log")).read_text()


def test_a_second_run_does_nothing(home, web):
    before = home.files()
    console = home.ringfisher("run")
    assert "Nothing to be done" in console
    assert home.files() == before
    assert web.requests == {"/my galaxy.png": 1}


def test_a_figure_setting_reruns_only_figures(copy, settings):
    copy.configure(settings | {"figures": {"dpi": 70}})
    assert job_counts(copy.ringfisher("run", "--dry-run")) == {"figure": len(FIGURES)}


def test_a_new_strength_keeps_finished_chunks(copy, settings):
    copy.configure(settings | {"prior": {"strengths": [5, 0.1]}})
    counts = job_counts(copy.ringfisher("run", "--dry-run"))
    assert counts.keys() == {"transfer", "gather", "table", "figure"}
    assert counts["transfer"] == 2


def test_going_back_to_earlier_settings_leaves_no_stale_store(home, copy, settings):
    """Neither step needs a chunk, so only a stamp can tell Snakemake that the store is stale."""
    store, target = copy.results / "transfer.zarr", "transfer.zarr/zarr.json"
    copy.configure(settings | {"source": settings["source"] | {"resolutions": 16}})
    console = copy.ringfisher("run", target)
    assert job_counts(console) == {"gather": 1}
    assert list(open_store(store).resolution) == [16]
    assert "WARNING: left from an earlier configuration" in console

    copy.configure(settings)
    records = (copy.results / ".snakemake").rename(copy.folder / "records")
    assert job_counts(copy.ringfisher("run", "--dry-run"))["gather"] == 1
    shutil.copytree(records, copy.results / ".snakemake", dirs_exist_ok=True)
    assert job_counts(copy.ringfisher("run", target)) == {"gather": 1}
    xr.testing.assert_identical(open_store(store), open_store(home.results / "transfer.zarr"))


def test_the_report_holds_captioned_results_and_the_configuration(copy):
    copy.ringfisher("report")
    page = (copy.results / "report.html").read_text(encoding="utf-8")

    def variable(name):
        start = re.search(rf'<script id="[\w-]+">\s*var {name} = ', page).end()
        return json.JSONDecoder().raw_decode(page, start)[0]

    results = {entry["name"]: entry for entry in variable("results").values()}
    assert results.keys() == {f"{n}.png" for n in FIGURES} | {f"{n}.csv" for n in TABLES}
    assert len({entry["caption"] for entry in results.values()}) == len(results)
    assert "scales before and after differ" in results["pixel_sensitivity.png"]["caption"]
    embedded = base64.b64decode(results["snr.png"]["data_uri"].split(",")[1])
    assert embedded == (copy.results / "figures/snr.png").read_bytes()
    description = variable("workflow_desc")
    assert "pixel_scale: 0.15" in description
    assert LENSES[1] in html.unescape(description) and "</script><b>" not in page
    assert "transfer" in {row["rule"] for row in variable("runtimes_spec")["data"]["values"]}
    assert not re.search(r"<(script|link)[^<>]* (src|href)=.?http", page)


def test_a_job_keeps_to_its_threads(copy, home):
    run_file = next(home.results.glob("chunks/runs/*.json"))
    values = json.loads(run_file.read_bytes())
    values["config"]["output"] = str(copy.results)
    (copy.folder / "run.json").write_text(json.dumps(values))
    job = next(home.results.glob("chunks/basis/*")).name.removesuffix(".zarr.zip")
    script = (
        "import sys; from ringfisher.pipeline.stages.__main__ import main; main(*sys.argv[1:]); "
        "print(sys.modules['torch'].get_num_threads())"
    )
    variables = {"OMP_NUM_THREADS": "2", "MKL_NUM_THREADS": "2"}
    copy.call(sys.executable, "-c", script, "run.json", job, "1", "job.log", **variables)
    assert (copy.folder / "job.log").read_text().splitlines()[-1] == "1"


def test_a_plain_dry_run_replaces_tables_gives_resources_and_skips_torch(installed, tmp_path):
    home = Home(tmp_path, installed)
    home.configure(
        {
            "output": "my {results}",
            "source": {"resolutions": 16, "image": "http://127.0.0.1:1/never-fetched.png"},
            "lenses": {"only": {}},
            "prior": {"strengths": "evidence", "compare": "gradient"},
            "populations": {"realizations": "1e1", "models": {"only": {}}},
            "subhalos": {"masses": "1e9"},
            "forecast": {"significance": 3},
        }
    )
    console = home.snakemake("-n", "--configfile", "my config.yaml", PYTHONPROFILEIMPORTTIME="1")
    counts = job_counts(console)
    assert (counts["rays"], counts["population"], counts["transfer"]) == (1, 1, 2)
    imported = set(re.findall(r"^import time:.*\| +(\S+)$", console, re.MULTILINE))
    assert "ringfisher.pipeline.plan" in imported and "torch" not in imported
    jobs = re.findall(r"rule (?!all)(\w+):\n((?: +\w+: .*\n)+)", console)
    assert {rule for rule, _ in jobs} == {*counts, "stamp"}
    for rule, text in jobs:
        for wanted in (f"log: .*logs/{rule}/", f"benchmark: .*logs/{rule}/", "mem_mb=", "runtime="):
            assert re.search(wanted, text), (rule, wanted)


def test_plain_snakemake_stops_with_one_message(installed, tmp_path):
    home = Home(tmp_path, installed)
    home.configure({"sorce": {}})
    console = home.snakemake("--cores", "1", "--configfile", "my config.yaml", status=1)
    assert console.strip().endswith("unknown key 'sorce'. Did you mean 'source'?")
    assert "Traceback" not in console


def test_snakemake_finds_no_lint(installed, tmp_path):
    assert "in a good condition" in Home(tmp_path, installed).snakemake("--lint")
