"""What holds for any configuration."""

import json
import string
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import BaseModel

from ringfisher import load_config
from ringfisher.errors import InputError
from ringfisher.io.settings.config import Config
from ringfisher.io.settings.haloes import PopulationModel
from ringfisher.io.settings.instrument import Noise, Psf
from ringfisher.io.settings.lenses import Lens
from ringfisher.pipeline.summary import config_yaml

seeded = settings(derandomize=True, database=None, deadline=None)

NAMES = st.sampled_from(["null", "~", "no", "<<", "1e3", "a: b", "#c", "'", " x "]) | st.text(
    string.punctuation + "aé0λ☉", min_size=1, max_size=8
)
SHIFTS = st.floats(-1, 1)
CHANGES = st.fixed_dictionaries(
    {
        "seed": st.integers(0, 2**63 - 1),
        "lenses": st.dictionaries(
            NAMES,
            st.fixed_dictionaries({}, optional={"x0": SHIFTS, "a_4": SHIFTS, "phi_3": SHIFTS})
            | st.just({"coolest": "lens.json", "annulus": {"m_max": 0}, "lens_light": False}),
            min_size=1,
            max_size=3,
        ),
        "prior": st.fixed_dictionaries(
            {
                "strengths": st.just("evidence")
                | st.lists(st.floats(1e-12, 1e15), min_size=1, max_size=3, unique=True)
            }
        ),
        "source": st.fixed_dictionaries({"image": NAMES, "sky": st.just("auto") | SHIFTS}),
        "detector": st.sampled_from(
            [{}, {"psf": {"fwhm": 0.1}, "noise": {"sigma": 1e-3}}, {"noise": {"map": "a b.fits"}}]
        ),
        "fiducial": st.sampled_from(["auto", {"resolution": 64}]),
    }
)
KEYS = [
    *((name,) for name in Config.model_fields),
    *((name, key) for name, part in Config() if isinstance(part, BaseModel) for key, _ in part),
    *(("lenses", "a", key) for key in (*Lens.model_fields, "a_3")),
    *(("populations", "models", "m", key) for key in PopulationModel.model_fields),
    *(("detector", "noise", key) for key in Noise.model_fields),
    *(("detector", "psf", key) for key in Psf.model_fields),
]
ODD = [None, True, 0, -1, 1e-320, 1e308, 10**400, "1e999", "nan", "", "auto", "\0", "~", [], {}]
ANYTHING = st.recursive(
    st.sampled_from(ODD) | st.floats() | st.integers() | NAMES,
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(NAMES, inner, max_size=2),
    max_leaves=3,
)
PIECES = st.sampled_from(
    [
        *" \t\n:-,[]{}#&*!|>'\"%?",
        ": ",
        "\n  ",
        "<<: ",
        "&a ",
        "*a",
        "!!bool ",
        "!!float ",
        "seed",
        "1",
    ]
)


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return tmp_path_factory.mktemp("properties") / "config.yaml"


def nested(keys, value):
    return {keys[0]: nested(keys[1:], value)} if keys else value


@settings(seeded, max_examples=30)
@given(CHANGES)
def test_a_configuration_survives_being_written(file, changes):
    """As YAML for its user, and as JSON for the jobs."""
    config = load_config(**changes)
    file.write_text(config_yaml(config), encoding="utf-8")
    assert load_config(file) == config
    assert list(load_config(file).lenses) == list(changes["lenses"])
    assert Config.model_validate(json.loads(config.model_dump_json())) == config


def test_an_odd_value_is_taken_or_refused_in_one_line():
    for keys in KEYS:
        for value in ODD:
            try:
                load_config(**nested(keys, value))
            except InputError as error:
                assert "\n" not in str(error)


@settings(seeded, max_examples=100)
@given(st.sampled_from(KEYS), ANYTHING)
def test_no_value_raises_anything_but_an_input_error(keys, value):
    with suppress(InputError):
        load_config(**nested(keys, value))


@settings(seeded, max_examples=200)
@given(st.binary(max_size=20) | st.lists(PIECES, max_size=12).map(lambda p: "".join(p).encode()))
def test_no_file_raises_anything_but_an_input_error(file, content):
    file.write_bytes(content)
    with suppress(InputError):
        load_config(file)
