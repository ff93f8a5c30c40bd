"""The ways in to the Snakefile, and what it refuses. Few jobs run here."""

import json
import os
import re
import shutil
import subprocess
import sys
import textwrap
import time

import pytest

from ringfisher.io.storage.chunks import read_chunk
from ringfisher.io.storage.keys import recorded_key
from ringfisher.locations import WORKFLOW_ROOT
from ringfisher.pipeline.display import failure
from tests.pipeline.home import Home, job_counts
from tests.pipeline.samples import galaxy_png

pytestmark = pytest.mark.slow

SMALL = {"source": {"image": "galaxy.png", "resolutions": 16}, "lenses": {"only": {}}}
PICTURE = "chunks/_shared/picture-given.zarr.zip"  # the quickest job


@pytest.fixture
def home(installed, tmp_path):
    home = Home(tmp_path, installed)
    (tmp_path / "galaxy.png").write_bytes(galaxy_png())
    home.configure(SMALL)
    return home


def test_a_dry_run_shows_wildcards_and_resources_and_skips_torch(home):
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
    assert (counts["rays"], counts["population"], counts["transfer"]) == (1, 1, 1)
    assert "wildcards: lens=only, resolution=16, strength=evidence, chunk=1, chunks=1" in console
    imported = set(re.findall(r"^import time:.*\| +(\S+)$", console, re.MULTILINE))
    assert "ringfisher.pipeline.jobs" in imported and "torch" not in imported
    jobs = re.findall(r"rule (?!all)(\w+):\n((?: +\w+: .*\n)+)", console)
    assert {rule for rule, _ in jobs} == set(counts)
    for rule, text in jobs:
        logs = f"logs/{rule.split('_')[0]}/"
        for wanted in (f"log: {logs}", f"benchmark: {logs}", "mem_mb=", "runtime="):
            assert re.search(wanted, text), (rule, wanted)


@pytest.mark.parametrize("start", ["", "out/"], ids=["from the output", "from the working folder"])
def test_an_installed_snakefile_takes_the_config_here_and_one_chunk_by_its_path(home, start):
    home.configure(SMALL | {"output": "out"}, "config.yaml")
    before = set(home.installed.rglob("*.zip"))
    chunk = f"{start}chunks/only/n16/s0.01/transfer-2of3.zarr.zip"
    expected = dict.fromkeys(("rays", "picture", "response", "basis", "transfer"), 1)
    assert job_counts(home.snakemake("-n", chunk)) == expected
    home.snakemake("--cores", "1", start + PICTURE)
    assert (home.folder / "out" / PICTURE).exists()
    assert set(home.installed.rglob("*.zip")) == before
    assert not (home.snakefile.parent / "results").exists()


def test_a_second_clone_keeps_to_itself(home):
    for name in ("Snakefile", "config.yaml"):
        shutil.copy(WORKFLOW_ROOT / name, home.folder)
    for name in ("workflow", "profiles", "envs"):
        shutil.copytree(WORKFLOW_ROOT / name, home.folder / name)
    home.configure(SMALL, "config.yaml")
    (home.folder / "profiles/slurm/site.yaml").write_text("account: second")
    console = home.snakemake("-n", snakefile=home.folder / "Snakefile", PYTHONPATH="")
    assert job_counts(console)["rays"] == 1 and "slurm_account=second" in console
    assert (home.results / "chunks").exists()


@pytest.mark.parametrize("prefix", ["", "deep/"])
def test_the_module_from_the_manual_runs_with_its_own_config(home, prefix):
    page = (WORKFLOW_ROOT / "docs/workflow.md").read_text()
    text = re.findall(r"```snakemake\n(.*?)```", page.split("## As a module")[1], re.S)[0]
    if prefix:
        text = text.replace("    config:\n", f'    prefix:\n        "{prefix}"\n    config:\n')
    (home.folder / "Snakefile").write_text(text)
    home.configure({"lensing": SMALL | {"output": "lensing"}, "mine": 1}, "config.yaml")
    own = {"snakefile": home.folder / "Snakefile"}
    counts = job_counts(home.snakemake("-n", **own))
    assert (counts["lensing_rays"], counts["lensing_transfer"]) == (1, 2)
    target = f"{prefix}lensing/{PICTURE}"
    home.snakemake("--cores", "1", target, **own)
    assert (home.folder / target).exists()
    shutil.rmtree(home.folder / ".snakemake")
    assert not job_counts(home.snakemake("-n", target, **own))
    (home.folder / "galaxy.png").write_bytes(galaxy_png(seed=1))
    assert job_counts(home.snakemake("-n", target, **own)) == {"lensing_picture": 1}


def test_what_an_including_snakefile_sets_counts(home):
    (home.folder / "Snakefile").write_text(
        'configfile: "my config.yaml"\nconfig["source"]["resolutions"] = [8, 16, 32]\n'
        f"include: {str(home.snakefile)!r}\n"
    )
    counts = job_counts(home.snakemake("-n", "all", snakefile=home.folder / "Snakefile"))
    assert (counts["rays"], counts["response"]) == (1, 3)


@pytest.mark.parametrize(
    ("target", "message"),
    [
        ("figures/cases.png", "No rule to produce figures/cases.png"),
        ("tables/detections.csv", "No rule to produce tables/detections.csv"),
        ("chunks/onyl/rays.zarr.zip", "lens 'onyl', which this run lacks. Did you mean 'only'?"),
        ("chunks/only/n16/s1/transfer-3of2.zarr.zip", "chunk '3', which this run lacks"),
        ("subhalos.zarr/zarr.json", "store 'subhalos', which this run lacks"),
    ],
)
def test_a_mistyped_target_gives_one_message(home, target, message):
    console = home.ringfisher("run", target, status=1)
    assert message in console and "Traceback" not in console and len(console.splitlines()) < 4


def test_plain_snakemake_stops_with_one_message(home):
    home.configure({"sorce": {}})
    console = home.snakemake("--cores", "1", "--configfile", "my config.yaml", status=1)
    assert console.strip().endswith("unknown key 'sorce'. Did you mean 'source'?")
    assert "Traceback" not in console


def test_snakemake_finds_no_lint(home):
    assert "in a good condition" in home.snakemake("--lint")


def test_a_failed_job_shows_its_cause_and_nothing_else(home, web):
    home.configure({"source": {"image": f"{web.url}/absent.png"}})
    progress, cause, log = home.ringfisher("run", "--until", "fetch", status=1).splitlines()
    assert progress == "fetch: 0 of 1 jobs done" and log.startswith("Complete log")
    assert re.match(r"ringfisher: fetch failed: .*404.*logs/fetch/picture\.log", cause)


@pytest.mark.parametrize(
    ("log", "cause"),
    [
        ("Traceback (most recent call last):\n  x\nValueError: odd\n", "ValueError: odd"),
        ("", "killed"),
    ],
)
def test_a_crash_has_a_cause_too(tmp_path, log, cause):
    (tmp_path / "job.log").write_text(log)
    assert cause in failure("rays", [str(tmp_path / "job.log")], explained=False)


@pytest.fixture
def queued(home, tmp_path):
    """The picture's job as a run has planned it, with a copy of the package that may be edited."""
    home.installed = shutil.copytree(home.installed, tmp_path / "site")
    console = home.ringfisher("run", "-n", "-p", PICTURE)
    job = json.loads(re.search(r"<<< '(.*)'", console)[1])

    def start():
        command = [sys.executable, "-m", "ringfisher.pipeline.execute", tmp_path / "job.log"]
        variables = {"PYTHONPATH": str(home.installed)}
        return subprocess.run(
            command, input=json.dumps(job), text=True, env=variables, capture_output=True
        )

    return start


@pytest.mark.parametrize("file", ["model/light/picture.py", "io/readers/raster.py", "errors.py"])
def test_a_job_refuses_code_other_than_its_run_s(home, queued, file):
    """The second is imported only when the job is under way, and the third before any check."""
    path = home.installed / "ringfisher" / file
    planned = path.read_text()
    path.write_text(planned + "EDITED = 1\n")
    assert f"{path} has changed since the run was planned" in queued().stderr
    assert not (home.results / PICTURE).exists()
    path.write_text(planned)
    assert queued().returncode == 0 and (home.results / PICTURE).exists()


def test_a_job_refuses_libraries_other_than_its_run_s(home, queued):
    (home.installed / "numpy-1.0.dist-info").mkdir()
    (home.installed / "numpy-1.0.dist-info/METADATA").write_text("Name: numpy\nVersion: 1.0\n")
    assert re.search(r"numpy has changed from \S+ to 1\.0", queued().stderr)
    assert not (home.results / PICTURE).exists()


def test_the_manual_s_recipe_makes_a_stage(home, tmp_path):
    home.installed = shutil.copytree(home.installed, tmp_path / "site")
    page, package = (
        (WORKFLOW_ROOT / "docs/architecture.md").read_text().split("## A new stage")[1],
        home.installed / "ringfisher",
    )
    for kind, file in (
        ("py", "pipeline/stages/response.py"),
        ("smk", "bundled/workflow/rules/response.smk"),
    ):
        with (package / file).open("a") as source:
            source.write(textwrap.dedent(re.search(rf"```{kind}\n(.*?) *```", page, re.S)[1]))
    home.configure(SMALL | {"detector": {"pixel_scale": 0.3, "pixels": 15}})
    file = "chunks/only/n16/brightest.zarr.zip"
    home.ringfisher("run", file)
    assert 0 < read_chunk(home.results / file, recorded_key(home.results, file))["peak"] < 6


def test_a_run_that_this_machine_cannot_hold_stops_before_any_job(home):
    home.configure(
        {
            "detector": {"pixels": 600, "pixel_scale": 0.0075},
            "annulus": {"r_in": 0.1, "n_max": 2},
            "prior": {"kind": "matern"},
        }
    )
    assert "GB of memory, and this machine has" in home.ringfisher("run", status=1)
    assert not home.files()


def test_a_setting_that_comes_after_the_include_is_refused(home):
    home.configure(SMALL, "config.yaml")
    (home.folder / "Snakefile").write_text(
        f'include: {str(home.snakefile)!r}\nconfig["seed"] = 3\n'
    )
    console = home.snakemake("-c1", PICTURE, snakefile=home.folder / "Snakefile", status=1)
    assert "config['seed'] was changed too late" in console


def test_two_modules_do_not_alter_the_config_that_they_share(home):
    module = 'module {0}:\n    snakefile: {1!r}\n    config: config\n    prefix: "{0}"\n'
    module += "use rule * from {0} as {0}_*\n"
    (home.folder / "Snakefile").write_text(
        "".join(module.format(name, str(home.snakefile)) for name in "ab")
    )
    arguments = [
        "-n",
        f"a/results/{PICTURE}",
        f"b/results/{PICTURE}",
        "--configfile",
        "my config.yaml",
    ]
    console = home.snakemake(*arguments, snakefile=home.folder / "Snakefile")
    assert job_counts(console) == {"a_picture": 1, "b_picture": 1}


def test_a_linked_folder_with_a_stale_file_from_a_fast_clock(home, tmp_path):
    (tmp_path / "scratch" / PICTURE).parent.mkdir(parents=True)
    home.results.symlink_to(tmp_path / "scratch")
    (home.results / PICTURE).touch()
    os.utime(home.results / PICTURE, (time.time() + 1e4,) * 2)
    home.ringfisher("run", PICTURE, PYTHONPATH=os.path.relpath(home.installed, home.folder))
    assert recorded_key(home.results, PICTURE)
