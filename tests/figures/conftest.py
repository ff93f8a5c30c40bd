"""Keeps the figure tests cheap."""

import gc

import pytest


@pytest.fixture(autouse=True, scope="module")
def _rare_garbage_collection():
    """A figure is many small objects, and scanning them takes a sixth of the time."""
    thresholds = gc.get_threshold()
    gc.set_threshold(200_000)
    yield
    gc.set_threshold(*thresholds)
