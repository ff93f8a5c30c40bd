"""The schema against its documentation, and what it refuses."""

import tracemalloc

import pytest
import yaml
from pydantic import BaseModel

from ringfisher import load_config
from ringfisher.cli import main
from ringfisher.errors import InputError
from ringfisher.io.settings.config import Config
from ringfisher.locations import WORKFLOW_ROOT


def test_config_yaml_holds_the_defaults():
    assert load_config(WORKFLOW_ROOT / "config.yaml") == Config(output=WORKFLOW_ROOT / "results")


def test_config_yaml_names_every_key():
    written = yaml.safe_load((WORKFLOW_ROOT / "config.yaml").read_bytes())
    assert set(written) == set(Config.model_fields)
    for name, section in Config():
        if isinstance(section, BaseModel):
            assert set(written[name]) == set(dict(section)), name
    model = Config().populations.models["cdm"]
    assert set(written["populations"]["models"]["cdm"]) == set(dict(model))


@pytest.mark.parametrize(
    "path", sorted(WORKFLOW_ROOT.glob("workflow/configs/**/*.yaml")), ids=lambda path: path.name
)
def test_every_bundled_configuration_loads(path, tmp_path):
    if path.stem == "example":  # whose table is written beside it
        path = tmp_path / "config.yaml"
        assert main(["init", str(path), "--example"]) == 0
        assert main(["init", str(tmp_path / "again.yaml"), "--example"]) == 1
    assert load_config(path) != Config()


def test_the_defaults_are_the_papers_sizes():
    config = Config()
    assert config.annulus.mode_count(config.detector.pixel_scale) == 5060
    fiducial = config.fiducial_lens, config.fiducial_resolution, config.fiducial_strength
    assert fiducial == ("arcs", 2048, 1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"redshifts": {"lens": 2}}, "redshifts: the source must lie behind"),
        ({"annulus": {"r_in": 3}}, "annulus: r_in must be"),
        ({"detector": {"pixels": 10}}, "annulus: no pixel centre"),
        ({"fiducial": {"lens": "cross"}}, "fiducial.lens: cross is not in lenses"),
        ({"fiducial": {"strength": 3}}, "fiducial.strength: 3.0 is not in prior.strengths"),
        ({"lenses": {"a": {"a_6": 0.01}}}, "order 6; add it to macro.multipoles"),
        ({"lenses": {"a": {"refit": True}}}, "refit is for a lens with `observation`"),
        ({"lenses": {"a\nb": {}}}, "printable"),
        ({"lenses": {}}, "lenses: is empty"),
        ({"prior": {"strengths": [1, "evidence"]}}, "not both"),
        ({"prior": {"kind": "gradient"}, "solver": {"method": "cg"}}, "solver.method: cg"),
        ({"source": {"image": "ftp://127.0.0.1/a.png"}}, "source.image: only http"),
        ({"source": {"sha256": "abc"}}, "source.sha256: give the 64"),
        ({"populations": {"window": [5, 1]}}, "lowest k, highest k"),
        ({"populations": {"models": {"m": {"mass_max": 1e5}}}}, "models.m: make mass_max larger"),
    ],
)
def test_settings_that_cannot_hold_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        load_config(**changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"detector": {"pixels": 10**6}}, "detector.pixels.* 2048"),
        ({"detector": {"pixels": 2048, "pixel_scale": 0.002}}, "annulus is over the limit of 250,"),
        ({"annulus": {"m_max": 10**5}}, "modes is over the limit of 250,000"),
        ({"annulus": {"m_max": 10**400}}, "annulus.m_max"),
        ({"source": {"resolutions": 10**5}}, "source.resolutions.* 8192"),
        ({"populations": {"models": {"m": {"mass_min": 1e-6}}}}, "over the limit of 1,000,000"),
        ({"populations": {"realizations": 10**9}}, "populations.realizations.* 100000"),
        ({"solver": {"chunks": 5000}}, "chunks is over the limit of 200,000"),
    ],
)
def test_limits_refuse_before_allocating(changes, message):
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=message):
            load_config(**changes)
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()
