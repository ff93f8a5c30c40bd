"""The closing lines of a run, from tables of known numbers."""

import numpy as np
import pandas as pd
import pytest

from ringfisher import load_config
from ringfisher.io.storage.keys import write_receipt
from ringfisher.io.storage.tables import write_table
from ringfisher.pipeline.folder import tidy
from ringfisher.pipeline.launch import jobs_of
from ringfisher.pipeline.run import Run
from ringfisher.pipeline.status import Results
from ringfisher.pipeline.summary import summary

FORECASTS = {"subhalos": {"masses": 1e9}, "forecast": {"significance": 3}}


@pytest.fixture
def plan(tmp_path):
    def make(**changes):
        small = {"lenses": {"=a": {}, "b": {"x0": 0.1}}, "source": {"resolutions": [16, 32]}}
        return jobs_of(Run.check(load_config(output=tmp_path, **small | changes)))

    return make


def finish(plan, name, **columns):
    """Leave what the job `name` would, with `columns` as its table."""
    forms = (f"{name}.zarr/", f"tables/{name}.", f"figures/{name}.")
    (job,) = (job for job in plan.wanted() if job.outputs[0].startswith(forms))
    for output in job.outputs:
        path = plan.run.config.output / output
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text('{"attributes": {"devices": "[]"}}')
        if columns:
            write_table(path, [pd.DataFrame(columns)])
        write_receipt(plan.run.config.output, output, job.key)


def warnings(plan):
    return [line for line in summary(Results(plan)).splitlines() if line.startswith("WARNING")]


def test_the_headline_numbers_are_the_fiducial_ones(plan):
    plan = plan(**FORECASTS, fiducial={"strength": 0.01}, detector={"noise": {"sigma": 0.1}})
    lenses, models = ["=a", "=a", "b", "b"], ["cdm", "wdm"]
    finish(plan, "lenses", lens=["=a", "b"], mean_transfer=[0.12345, 0.7])
    cases = {"resolution": [16, 16, 32, 32] * 2, "mean_transfer": np.arange(1, 9) / 10}
    finish(plan, "cases", lens=np.repeat(lenses, 2), **cases)
    finish(plan, "power_law", model=models, slope=[2.345678, np.nan], slope_error=[0.1, np.nan])
    expected = {"expected_detections": [1, 2, 3, 0.04], "threshold": [9, 9, 25, 25]}
    finish(plan, "detections", lens=lenses, model=models * 2, **expected)
    ends = {"lenses_needed_low": [0, 1, 0, 375], "lenses_needed_high": [0, 1, 0, np.inf]}
    needed = {"lenses_needed": [0, 1, 0, 1234], **ends}
    finish(plan, "lenses_needed", lens=lenses, model=models * 2, **needed)
    assert summary(Results(plan)).splitlines()[:-1] == [
        "Mean T, 32² source, λ = 0.01: =a 0.123, b 0.7",
        "Mean T of b by source resolution: 16² 0.5, 32² 0.7",
        "Slope α of the power spectrum, P ∝ k^−α: cdm 2.35 ± 0.10, wdm none",
        "Haloes detectable in b, Δχ² ≥ 25: cdm 3, wdm 0.04",
        "Lenses like b needed to reject cdm at 3σ: wdm 1,234 (375 to ∞)",
        f"Results are in {plan.run.config.output}",
    ]


@pytest.mark.parametrize("section", FORECASTS)
def test_a_forecast_without_noise_is_loud(plan, section):
    (line,) = warnings(plan(**{section: FORECASTS[section]}))
    assert "detector.noise is not set" in line
    assert not warnings(plan())


def test_results_of_an_earlier_configuration_are_named_and_not_quoted(plan, tmp_path):
    earlier, now = plan(**FORECASTS), plan(figures={"formats": "png"})
    finish(earlier, "lenses", lens=["b"], mean_transfer=[0.5])
    for name in ("transfer", "subhalos", "modes"):
        finish(earlier, name)
    finish(now, "modes")
    (tmp_path / "figures/my own.png").touch()
    (line,) = warnings(now)
    assert line.endswith(": figures/modes.pdf, subhalos.zarr, tables/lenses.csv")
    assert "Mean T" not in summary(Results(now))


def test_a_table_that_is_not_the_one_on_its_receipt_is_not_quoted(plan, tmp_path):
    plan = plan()
    finish(plan, "lenses", lens=["b"], mean_transfer=[0.5])
    assert "Mean T" in summary(Results(plan))
    (tmp_path / "tables/lenses.csv").write_text("lens,mean_transfer\nb,0.6\n")
    assert "Mean T" not in summary(Results(plan))


def test_a_folder_with_stamps_loses_its_old_chunks_and_has_its_stale_results_named(plan, tmp_path):
    key = "0123456789abcdef"
    old = (f"chunks/rays/ring.{key}.zarr.zip", f"chunks/stamp/fits.{key}")
    for file in (*old, "tables/fits.csv", "tables/mine.csv", "chunks/rays/rays.zarr.zip"):
        (tmp_path / file).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / file).touch()
    tidy(tmp_path)
    assert [path.name for path in tmp_path.glob("chunks/[a-z]*/*")] == ["rays.zarr.zip"]
    (line,) = warnings(plan())
    assert line.endswith(": tables/fits.csv")
