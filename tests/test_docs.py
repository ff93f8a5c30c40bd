"""Every example in the README and the docs is run or, where it needs a user's files, read."""

import re
import shlex
from pathlib import Path

import matplotlib
import pytest

import ringfisher
from ringfisher import cli

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def pages_with(language):
    # The cluster page's Python needs SLURM, and its YAML is a site's.
    found = [page for page in PAGES if blocks(page, language) and page.name != "cluster.md"]
    return pytest.mark.parametrize("page", found, ids=lambda page: page.name)


@pages_with("python")
def test_python_examples_run(page, tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in blocks(page, "python"):
        exec(block, names)
    assert 0 < names["result"].transfer.min() <= names["result"].transfer.max() < 1
    assert not list(tmp_path.iterdir())


@pages_with("yaml")
def test_yaml_examples_are_valid_and_change_something(page, tmp_path):
    for block in blocks(page, "yaml"):
        (tmp_path / "example.yaml").write_text(block)
        assert ringfisher.load_config(tmp_path / "example.yaml") != ringfisher.load_config()


def test_commands_parse():
    text = "\n".join(page.read_text() for page in PAGES)
    commands = re.findall(
        r"^(?:    )?ringfisher ((?:init|check|plan|run|submit|report)\b.*)", text, re.M
    )
    assert len(commands) > 3
    for command in commands:
        cli._parser().parse_args(shlex.split(command.split(" -- ")[0], comments=True))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, heading in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        if heading:
            titles = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert heading in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]
