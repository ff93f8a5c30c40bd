"""Many strengths, many pixels and a finer source, against the headline case."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import ringfisher
from benchmarks import headline
from benchmarks.measuring import isolated, timed

FIFTY = np.geomspace(0.01, 1, 50)


def whole_call(strengths: Any) -> float:
    """Seconds for the library's call as a user makes it, with nothing ready but the imports."""
    case = ringfisher.Case
    return timed(lambda: case(ringfisher.load_config(device="cpu")).transfer(strengths))[0]


def report(yardstick: float) -> Iterator[str]:
    base, _, coarse = isolated(headline.measure)
    one, fifty = isolated(whole_call, headline.STRENGTH), isolated(whole_call, FIFTY)
    yield f"50 strengths over one, Case().transfer(): {fifty / one:.2f}"
    ready, _, swept = isolated(headline.measure, 2048, FIFTY)
    yield f"50 strengths over one, from source array and ready basis: {ready / base:.2f}"
    detector = {"pixel_scale": 0.016, "pixels": 282}
    seconds, memory, _ = isolated(headline.measure, 2048, headline.STRENGTH, detector)
    yield f"0.016″ pixels: {seconds:.0f} s, {seconds / base:.1f} cases, {memory:.2f} GB"
    seconds, memory, fine = isolated(headline.measure, 4096)
    yield f"N_s = 4096: {seconds:.0f} s, {seconds / base:.1f} cases, {memory:.2f} GB"
    strong = isolated(headline.measure, 4096, 1)[2]
    yield f"mean T at N_s = 2048 and 4096, λ = 0.01: {coarse.mean():.3f}, {fine.mean():.3f}"
    yield f"mean T at N_s = 2048 and 4096, λ = 1: {swept[-1].mean():.3f}, {strong.mean():.3f}"
