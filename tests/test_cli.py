"""The commands that start no job. `run` and `report` are in workflow/test_run.py."""

from pathlib import Path

import pytest

from ringfisher import load_config
from ringfisher.cli import main
from ringfisher.io.settings.config import Config


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(
        "snakemake.cli.args_to_api", lambda *_: pytest.fail("Snakemake was started")
    )


def planned(capsys, *arguments):
    """Each stage's jobs, jobs to do, peak GB, core minutes and MB."""
    capsys.readouterr()
    assert main(["plan", *arguments]) == 0
    rows = [line.split() for line in capsys.readouterr().out.splitlines()]
    return {row[0]: list(map(float, row[1:])) for row in rows if row[1].isdigit()}


def test_init_writes_the_defaults_with_comments():
    assert main(["init", "new folder/my.yaml"]) == 0
    assert load_config("new folder/my.yaml") == Config(output="new folder/results")
    assert "# arcsec" in Path("new folder/my.yaml").read_text(encoding="utf-8")


def test_init_overwrites_nothing(capsys):
    Path("config.yaml").write_text("seed: 1")
    assert main(["init"]) == 1
    assert "config.yaml was not written" in capsys.readouterr().err
    assert Path("config.yaml").read_text() == "seed: 1"


def test_plan_of_the_defaults_writes_nothing(capsys):
    rows = planned(capsys)
    assert rows["transfer"][:2] == [4 * 6 * 2] * 2
    assert rows["response"][0] == 4 * 6
    jobs, _, peak_gb, _, disk_mb = rows.pop("total")
    assert jobs == sum(row[0] for row in rows.values())
    assert 0.5 < peak_gb <= 4 and 10 < disk_mb < 500
    assert not list(Path().iterdir())


def test_config_yaml_in_the_working_folder_is_the_default(capsys):
    Path("config.yaml").write_text("lenses: {ring: {}}\nsource: {resolutions: 64}")
    assert planned(capsys)["transfer"][0] == 2


@pytest.mark.parametrize(
    ("text", "arguments", "message"),
    [
        ("sorce: {}", ["run"], "config.yaml: unknown key 'sorce'. Did you mean 'source'?"),
        ("source: {image: absent.png}", ["run"], "absent.png: there is no such file"),
        ("source: {image: config.yaml}", ["run"], "config.yaml: this is not a FITS, PNG"),
        ("populations: {models: {m: {catalogue: a.csv}}}", ["run"], "a.csv cannot be read"),
        ("detector: {psf: a.fits}", ["run"], "a.fits"),
        ("", ["run", "absent.yaml"], "absent.yaml cannot be read"),
        ("", ["run", "-o", "config.yaml/results"], "config.yaml is a file. Give a folder"),
        ("", ["run", "-o", "x" * 300], "Give another folder"),
        ("", ["run", "--", "--config", "seed=1"], "--config cannot be passed on"),
        ("", ["report"], "holds no finished run"),
    ],
)
def test_a_mistake_stops_with_one_message_before_any_job(capsys, text, arguments, message):
    Path("config.yaml").write_text(text)
    assert main(arguments) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("ringfisher: ") and message in line
    assert list(Path().iterdir()) == [Path("config.yaml")]
