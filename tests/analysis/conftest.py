"""The searches that the tests of the group "search" share."""

from dataclasses import replace

import pytest

from ringfisher.analysis.search.searching import search
from tests.analysis.searched import KAPPA_S, LENS, SCALE_RADIUS, brightest, first_pass


@pytest.fixture(scope="session")
def smooth(tmp_path_factory):
    return first_pass(LENS, tmp_path_factory.mktemp("smooth"))


@pytest.fixture(scope="session")
def lumpy(tmp_path_factory):
    lens = LENS.with_halo(*brightest(LENS), KAPPA_S, SCALE_RADIUS)
    first = first_pass(lens, tmp_path_factory.mktemp("lumpy"), profiles="nfw")
    first = replace(first, runs_controls=True)
    return first, search(first)
