"""The workflow's own files, against the code and each other."""

import re
import tomllib

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from ringfisher.locations import WORKFLOW_ROOT
from ringfisher.pipeline.plan import FIGURES, TABLES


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
    expected = {name: PINS[name] for name in by_name(PROJECT["dependencies"])}
    assert by_name(environment["dependencies"][-1]["pip"]) == expected


@pytest.mark.parametrize(("file", "names"), [("tables", TABLES), ("figures", FIGURES)])
def test_every_table_and_figure_has_a_caption(file, names):
    text = (WORKFLOW_ROOT / f"workflow/report/{file}.rst").read_text(encoding="utf-8")
    assert sorted(re.findall(r'if name == "(\w+)" %}\n\w', text)) == sorted(names)
