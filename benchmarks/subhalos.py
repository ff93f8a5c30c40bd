"""A 90 × 90 × 8-mass sensitivity map at N_s = 512 with HST's PSF, against refitting each cell."""

from collections.abc import Iterator

import numpy as np

from benchmarks.injection import POSITIONS, Injection
from benchmarks.measuring import isolated, peak_gigabytes, timed
from ringfisher.analysis.forecast.subhalos import halo_chi2, halo_shift

DETECTOR = {"psf": {"fwhm": 0.08}, "noise": {"sigma": 0.01}}
MASSES = np.geomspace(1e7, 3e10, 8)


def settings(kind: str) -> dict[str, object]:
    prior = {"kind": kind, "strengths": 1 if kind == "fgl" else 1e4}
    return {"detector": DETECTOR, "source": {"resolutions": 512}, "prior": prior}


def whole_map(kind: str) -> tuple[float, float]:
    def work() -> None:
        test = Injection(**settings(kind))
        case, haloes = test.linear, test.halo((0, 0), MASSES)
        positions = case.detector.points().flatten(0, 1)
        halo_chi2(case.response, test.projector, haloes, positions)
        halo_shift(case.response, haloes, positions)
        test.limit()

    return timed(work)[0], peak_gigabytes()


def one_refit() -> float:
    """Under the Tikhonov prior, whose K costs what the FGL's does."""
    test = Injection(**settings("tikhonov"))
    haloes = [test.halo(position, 1e9) for position in POSITIONS[:2]]
    return timed(lambda: [test.refitted(halo) for halo in haloes])[0] / len(haloes)


def report(yardstick: float) -> Iterator[str]:
    seconds, memory = isolated(whole_map, "fgl")
    yield f"map, FGL prior: {seconds / yardstick:.1f} yardsticks ({seconds:.0f} s), {memory:.2f} GB"
    refit = isolated(one_refit)
    cells = 90 * 90 * len(MASSES)
    yield f"a refit for each cell, at {refit:.1f} s: {cells * refit / seconds:,.0f} times the map"
    seconds, memory = isolated(whole_map, "gradient")
    yield f"map, gradient prior: {seconds / yardstick:.1f} yardsticks, {memory:.2f} GB"
