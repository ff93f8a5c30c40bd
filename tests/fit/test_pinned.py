"""Fits of real and example lenses, against recorded ones. `make bench` holds the searches too."""

import json

import pytest

from benchmarks import pinned

pytestmark = pytest.mark.slow
RECORD = json.loads(pinned.PINNED.read_text())


@pytest.mark.parametrize("name", ["double", "J0946"])
def test_a_fit_is_within_a_fifth_of_its_errors_of_the_pinned_one(name):
    if name not in pinned.names():
        pytest.skip("needs the public data")
    found, expected = pinned.measured(name, searched=False), RECORD[name]
    assert list(found["value"]) == list(expected["value"])
    assert pinned.shifts(found, expected).abs().max() < 0.2
    assert found["error"] == pytest.approx(expected["error"], rel=0.1)
    assert found["poor_fit"] == expected["poor_fit"]
