"""The workflow's own files, against the code and each other."""

import graphlib
import re
import subprocess
import sys
import tomllib

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import ringfisher
from benchmarks import mock_lens
from benchmarks.bands import pair, write_bands
from benchmarks.random_lenses import RandomLens
from ringfisher.locations import PACKAGE, WORKFLOW_ROOT
from ringfisher.pipeline.launch import jobs_of
from ringfisher.pipeline.run import Run
from tests.pipeline.samples import tiny


def by_name(lines):
    requirements = [Requirement(line) for line in lines if line and not line.startswith("#")]
    return {canonicalize_name(each.name): each.specifier for each in requirements}


PROJECT = tomllib.loads((WORKFLOW_ROOT / "pyproject.toml").read_text())["project"]
PINS = by_name((WORKFLOW_ROOT / "envs/requirements.txt").read_text().splitlines())


def test_every_dependency_is_pinned_within_its_range():
    ranges = by_name(PROJECT["dependencies"] + PROJECT["optional-dependencies"]["dev"])
    for name, allowed in ranges.items():
        (pin,) = PINS[name]
        assert pin.operator == "==" and pin.version in allowed, name


def test_the_conda_environment_has_the_same_pins():
    environment = yaml.safe_load((WORKFLOW_ROOT / "envs/environment.yaml").read_bytes())
    needed = PROJECT["dependencies"] + PROJECT["optional-dependencies"]["radio"]
    expected = {name: PINS[name] for name in by_name(needed)}
    assert by_name(environment["dependencies"][-1]["pip"]) == expected


EUCLID = ringfisher.load_config(WORKFLOW_ROOT / "workflow/configs/euclid_vis.yaml").detector


@pytest.fixture(scope="module")
def everything(tmp_path_factory):
    folder = tmp_path_factory.mktemp("everything")
    lenses = {name: {} for name in "abcdef"} | {
        "observed-one": mock_lens.write_observation(folder, 40, 0.11, 1, 0),
        "banded": write_bands(pair(RandomLens.draw(2, pixels=48, pixel_scale=0.1)), folder / "b"),
    }
    config = tiny(
        folder,
        lenses=lenses,
        source={"image": "http://127.0.0.1:1/never-fetched.png"},
        prior={"strengths": "evidence", "compare": "matern"},
        subhalos={"masses": [1e9, 1e10]},
        forecast={"significance": 3},
        detector={"noise": EUCLID.noise, "psf": EUCLID.psf},
        limits={},
        completeness={},
        posterior={},
        survey={"lenses": 2},
        sweep=True,
        search={"inject": []},
    )
    return jobs_of(Run.check(config))


@pytest.mark.parametrize("kind", ["table", "figure"])
def test_every_table_and_figure_has_a_caption(everything, kind):
    text = (WORKFLOW_ROOT / f"workflow/report/{kind}s.rst").read_text(encoding="utf-8")
    names = [job.wildcards[kind] for job in everything.wanted() if job.rule == kind]
    assert sorted(re.findall(r'if name == "(\w+)" %}\n\w', text)) == sorted(names)


def test_every_rule_is_reached_and_gives_its_own_name_to_each_directive(everything):
    """A directive copied from another rule would check, or cost, that rule's job."""
    text = "".join(path.read_text() for path in WORKFLOW_ROOT.glob("workflow/rules/*.smk"))
    rules = dict(re.findall(r"^(?:use rule \w+ as|rule) (\w+).*\n((?: .*\n)+)", text, re.MULTILINE))
    assert set(rules) == {job.rule for job in everything.wanted()}
    for name, body in rules.items():
        named = re.findall(r'(changes|job|group|threads|resources)\(\s*"(\w+)"', body)
        assert {rule for _, rule in named} == {name}
        assert name == "fetch" or {"changes", "job", "group", "resources"} <= set(dict(named))


def test_the_short_jobs_of_every_stage_are_packed(everything):
    """A stage missing from the profile would silently take one SLURM job for each of its own."""
    stages = {job.stage for job in everything.wanted()} - {"fetch"}
    profile = yaml.safe_load((WORKFLOW_ROOT / "slurm" / "config.yaml").read_text())
    assert set(profile["group-components"]) == {f"{stage}_group" for stage in stages}


def test_a_job_of_one_lens_is_told_nothing_of_the_others(everything):
    for job in everything.wanted():
        if job.wildcards.get("lens") == "a":
            assert "observed-one" not in job.description().replace(
                str(everything.run.config.output), ""
            )


LAYERS = ["io", "model", "fisher", "fit", "analysis", "report", "pipeline"]


def test_the_paper_s_stages_do_not_load_the_fit_of_observed_lenses():
    """That would add a fifth to each of its many short jobs."""
    program = (
        "import sys; from ringfisher.pipeline.stages import marginalization, populations, response;"
        "print([name for name in sys.modules if name.startswith('ringfisher.fit.')])"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "[]"


def test_imports_flow_one_way_and_never_in_a_circle():
    modules = {
        ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__"): path
        for path in PACKAGE.glob("*/**/*.py")
    }
    graph = {
        name: {
            f"{home}.{part}" if f"{home}.{part}" in modules else home
            for home, parts in re.findall(r"from ringfisher\.(\S+) import (.*)", path.read_text())
            for part in parts.split(", ")
        }
        & set(modules)
        for name, path in modules.items()
    }
    graphlib.TopologicalSorter(graph).prepare()
    for name, imported in graph.items():
        level = LAYERS.index(name.split(".")[0])
        assert all(LAYERS.index(each.split(".")[0]) <= level for each in imported), name
        if 0 < level < len(LAYERS) - 1:
            assert not [each for each in imported if each.startswith("io.storage")], name
