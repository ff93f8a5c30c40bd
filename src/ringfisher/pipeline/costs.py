"""Threads, memory, time and disk of each job, estimated from the size of the problem.

The constants come from the jobs' own benchmark files on one 2.4 GHz core, rounded up.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import wraps
from typing import Any

from ringfisher.io.settings.marginalization import Solver
from ringfisher.model.accuracy import WARM_UP

FLOPS = 2e10  # dense float64 algebra on one core
NUMPY_MB, TORCH_MB = 250, 450  # an idle process
BLOCK_NUMBERS = 2**23  # in a block of a store
START_SECONDS = 3
SHORT_SECONDS = 120
MOST_CHUNKS = 100  # for one case, unless more are asked for


@dataclass(frozen=True)
class Cost:
    memory_mb: float = NUMPY_MB
    seconds: float = START_SECONDS  # on one core
    disk_mb: float = 0.1
    heavy: bool = False  # runs on the configured device, and asks a cluster for a GPU
    temporary_mb: float = 0.0

    @property
    def threads(self) -> int:
        """A short job is mostly start-up, which a second thread does not speed up."""
        return min(8, 2 ** int(math.log2(max(1, self.seconds / 60))))

    @property
    def is_short(self) -> bool:
        return self.seconds < SHORT_SECONDS


def _heavy(numbers: float, seconds: float, kept: float = 0, temporary: float = 0) -> Cost:
    """For a torch job that holds, keeps and leaves for a while so many float64 numbers."""
    memory, disk, scratch = (8e-6 * count for count in (numbers, kept, temporary))
    return Cost(TORCH_MB + memory, START_SECONDS + seconds, 0.1 + disk, True, scratch)


def light(numbers: float = 0, kept: float = 0) -> Cost:
    return Cost(NUMPY_MB + 8e-6 * numbers, START_SECONDS + 2e-8 * numbers, 0.1 + 8e-6 * kept)


def _by_band(method: Callable[..., Cost]) -> Callable[..., Cost]:
    """For work on matrices that have a block for each band."""

    @wraps(method)
    def summed(size: "Size", *arguments: Any, **keywords: Any) -> Cost:
        first, *others = (
            method(replace(band, prior=size.prior), *arguments, **keywords)
            for band in size.bands or (size,)
        )
        return replace(
            first,
            memory_mb=first.memory_mb + sum(each.memory_mb - TORCH_MB for each in others),
            seconds=first.seconds + sum(each.seconds - START_SECONDS for each in others),
            disk_mb=first.disk_mb + sum(each.disk_mb for each in others),
            temporary_mb=first.temporary_mb + sum(each.temporary_mb for each in others),
        )

    return summed


@dataclass(frozen=True)
class Size:
    """One lens's share of a run."""

    pixels: int  # in the data
    cells: int  # traced
    rays: int
    frame_rays: int  # through the whole image
    frame: int  # pixels of the whole image
    blur: int  # entries of the PSF's matrix
    m_max: int
    n_max: int
    truncation: float
    picture: int  # pixels of the source's picture
    prior: str
    dirty: bool = False  # whether the data are visibilities
    bands: tuple["Size", ...] = ()  # if there are several, whose sum this is

    @classmethod
    def of_bands(cls, bands: list["Size"]) -> "Size":
        if len(bands) == 1:
            return bands[0]
        summed = ("pixels", "cells", "rays", "blur")
        totals: dict[str, Any] = {key: sum(getattr(b, key) for b in bands) for key in summed}
        return replace(bands[0], **totals, bands=tuple(bands))

    @property
    def dense(self) -> bool:
        """Whether K is."""
        return self.blur > self.pixels or self.prior not in ("fgl", "tikhonov")

    @property
    def modes(self) -> int:
        return (2 * self.m_max + 1) * self.n_max

    def basis(self) -> Cost:
        table = 2 * (self.m_max + 1) * self.n_max * self._terms
        return Cost(TORCH_MB + 30e-6 * table, START_SECONDS + 1e-5 * table, 8e-6 * table)

    def trace(self) -> Cost:
        return _heavy(2e7 + 600 * self.rays + 4 * self.blur, 3e-5 * self.rays, 36 * self.rays)

    @_by_band
    def response(self, resolution: int) -> Cost:
        entries = self._kernel_entries(resolution)
        coupling = self.pixels**2 if self.dense else 150 * self.pixels
        return _heavy(
            self._linearization(resolution) + 2.5 * coupling,
            2e-7 * entries + self._coupling_seconds(resolution),
            kept=4 * self.rays + 35 * self.cells + 1.5 * self.blur + (not self.dense) * coupling,
            temporary=self.dense * coupling,
        )

    @_by_band
    def transfer(self, resolution: int, strength: float | str, modes: int, solver: Solver) -> Cost:
        band = self.pixels if self.dense else min(self.pixels, 8 * math.sqrt(self.pixels))
        factor = (5 if self.dense else 3) * self.pixels * band
        if solver.method != "direct" and not self.dense:
            factor = min(factor, solver.memory_gb * 1e9 / 8)
        numbers = 4 * self._terms * self.rays + 5000 * self.cells + 6 * self.blur + factor
        seconds = (
            (modes + band) * (8 * self.pixels * band + 16 * self.blur + 200 * self.rays) / FLOPS
        )
        if solver.method == "cg":
            entries = self._kernel_entries(resolution)
            iterations = (
                300 if isinstance(strength, str) else 3 + 9 * max(strength, 1 / strength) ** 0.5
            )
            per_entry = 3e-8 if solver.products == "autodiff" else 6e-9
            seconds += (modes + 30) * iterations * (2e-3 + per_entry * entries)
            numbers += self._linearization(resolution) + 4 * entries
            numbers += min(
                640 * resolution**2, max(10 * resolution**2, solver.memory_gb * 1e9 / 16)
            )
        return _heavy(numbers, seconds, 8 * modes)

    def chunks(self, resolution: int, strength: float | str, solver: Solver) -> int:
        """Jobs for one case's modes. Each pays for its own start and its own factor."""
        if solver.chunks:
            return min(solver.chunks, self.modes)
        whole, fixed = (self.transfer(resolution, strength, n, solver) for n in (self.modes, 0))
        worthwhile = (whole.seconds - fixed.seconds) // max(SHORT_SECONDS, 4 * fixed.seconds)
        return max(1, min(int(worthwhile), self.modes, MOST_CHUNKS))

    def population(self, haloes: float, realizations: int) -> Cost:
        rings, angles = 32 + 9 * self.n_max, 64 + 16 * self.m_max
        seconds = realizations * (0.01 + 1e-9 * haloes * rings * (angles + 2000) * 1.5)
        kept = (realizations + 2) * self.modes + 4e5
        return _heavy(2e7 + 8 * haloes * rings + 3 * kept + rings * self.modes, seconds, kept)

    def maps(self, resolution: int) -> Cost:
        numbers = (
            1.5 * self._linearization(resolution)
            + 600 * self.frame_rays
            + 8e7
            + 4 * self._frame_blur
        )
        seconds = 5 + 5e-7 * self._kernel_entries(resolution) + 1e-8 * self.modes * self.rays
        return _heavy(numbers, seconds, 3 * min(resolution, 512) ** 2 + 30 * self.pixels)

    @_by_band
    def spectrum(self, resolution: int, modes: int = 0) -> Cost:
        numbers = 6 * self.pixels**2 + 4 * self.pixels * modes + self._linearization(resolution)
        return _heavy(numbers, self.pixels**2 * (6 * self.pixels + 3 * modes) / FLOPS, 20 * modes)

    @_by_band
    def linearity(self, resolution: int) -> Cost:
        return _heavy(self._linearization(resolution), 2e-6 * self._kernel_entries(resolution))

    @_by_band
    def subhalos(self, resolution: int, positions: int, masses: int) -> Cost:
        solve = self.transfer(resolution, 1, positions * masses, Solver())
        seconds = 3e-8 * positions * self.rays
        disk = 16e-6 * positions * masses
        if self.prior == "fit":  # one triangle of a dense metric
            seconds += 10 + 0.5 * positions * masses * self.pixels**2 / FLOPS
            return _heavy(5 * self.pixels**2 + 8e7, seconds, 2 * positions * masses)
        return replace(
            solve,
            memory_mb=solve.memory_mb + 300,
            seconds=solve.seconds / 2 + seconds,
            disk_mb=disk,
        )

    def signal(self, haloes: float, realizations: int) -> Cost:
        seconds = realizations * 2e-8 * haloes * self.rays
        return _heavy(
            2e7 + 10 * self.blur + 4 * realizations * self.cells,
            seconds,
            realizations * self.pixels,
        )

    def forecast(self, models: int, realizations: int, bands: int) -> Cost:
        wide = 5 * self.modes + 3 * realizations + 12_000
        numbers = self.pixels * (9 * self.pixels + wide) + 6000 * realizations * bands + 3e7
        seconds = self.pixels**2 * (8 * self.pixels + models * (2 * self.pixels + 2 * wide)) / FLOPS
        return _heavy(numbers, seconds + 20 * models, 2 * realizations)

    def detections(self, positions: int, masses: int) -> Cost:
        return light(4e7 + 8 * positions * masses, 2 * positions * masses)

    @property
    def in_cells(self) -> "Size":
        """Under the priors of a fit, whose lit cells stand in for pixels. They can be this many."""
        cells = min(self.pixels, 5000 + self.pixels // 4)
        if self.bands:
            return Size.of_bands([band.in_cells for band in self.bands])
        rays = self.rays * cells // self.cells
        return replace(self, pixels=cells, cells=cells, rays=rays, blur=cells, prior="fit")

    @_by_band
    def fit(self, side: int, steps: int = 60) -> Cost:
        cells, nodes = self.in_cells.pixels, side**2
        numbers = 2.5 * cells**2 + 10 * cells * nodes + 10 * nodes**2 + 1000 * self.frame + 8e7
        if self.dirty:  # the root of its noise, and R
            numbers += self.pixels * (self.pixels + 2 * cells)
        step = 0.3 + (200 * cells**2 + 2 * nodes**3) / FLOPS
        return _heavy(numbers, steps * step, 40 * self.frame + 100 * cells)

    def mock(self, resolution: int, side: int) -> Cost:
        fit, drawing = self.fit(side), self.maps(resolution)
        memory = max(fit.memory_mb, drawing.memory_mb)
        return replace(fit, memory_mb=memory, seconds=fit.seconds + drawing.seconds)

    @_by_band
    def search(self, side: int) -> Cost:
        """If there is a detection. A control with a finer source holds the most."""
        fit = self.fit(side, steps=200)
        return replace(fit, memory_mb=fit.memory_mb + 8e-6 * 3 * self.in_cells.pixels**2)

    @_by_band
    def completeness(self, side: int, haloes: int) -> Cost:
        """Half of its searches have a detection. It keeps the real fit's matrices beside theirs."""
        search = self.search(side)
        memory = search.memory_mb + 8e-6 * self.in_cells.pixels**2
        return replace(search, seconds=haloes * search.seconds, memory_mb=memory, disk_mb=1)

    @_by_band
    def posterior(self, side: int, chains: int, draws: int) -> Cost:
        """A draw takes some seven steps, each like one of the fit's."""
        fit = self.fit(side, steps=7 * chains * (draws + WARM_UP))
        return replace(fit, disk_mb=1 + 4e-4 * chains * draws)

    @_by_band
    def reach(self, side: int) -> Cost:
        """The last fit's matrices, and then Γ, or the responses to some 4,000 waves."""
        fit, cells = self.fit(side, steps=30), self.in_cells.pixels
        memory = fit.memory_mb + 8e-6 * cells * (cells + 8000)
        return replace(fit, memory_mb=memory, disk_mb=5)

    @property
    def _frame_blur(self) -> float:
        return self.frame if self.dirty else self.blur * self.frame / self.pixels

    def _coupling_seconds(self, resolution: int) -> float:
        transforms = 0 if self.prior in ("fgl", "tikhonov") else 1.5e-7 * resolution**2
        return self.dense * self.pixels * (30 * self.blur / FLOPS + transforms)

    @property
    def _terms(self) -> float:
        """Length of a radial series."""
        return 32 + 3 * self.n_max

    def _kernel_entries(self, resolution: int) -> float:
        """Kernels tile the source once for each image of it, and none is under a few pixels."""
        return math.pi * self.truncation**2 * (0.3 * resolution**2 + 0.5 * self.rays)

    def _linearization(self, resolution: int) -> float:
        held = 2.5 * self._kernel_entries(resolution) + 5 * resolution**2 + 2 * self.picture
        return 1e7 + held + 60 * self.rays + (8 + 4 * self.dirty) * self.blur


def picture(pixels: int) -> Cost:
    return light(8 * pixels, pixels)


def survey(radii: list[float]) -> Cost:
    """For lenses with these Einstein radii, in pixels."""
    cells = [min(20 * (radius + 2) ** 2, 7000) for radius in radii]
    seconds = sum(2 + 2e4 * each**2 / FLOPS for each in cells)
    return _heavy(4e7 + 5 * max(cells) ** 2 + 5000 * max(cells), seconds, 2000 * len(radii))


def limits(lenses: int, numbers: float) -> Cost:
    return replace(light(numbers), seconds=15 + 2 * lenses)


def gathering(chunks: Iterable[Cost], lenses: int) -> Cost:
    """It holds one lens and one block of lenses."""
    numbers = sum(cost.disk_mb for cost in chunks) / 8e-6
    held = light(5 * min(numbers, numbers / lenses + BLOCK_NUMBERS), numbers)
    return replace(held, seconds=START_SECONDS + 1e-7 * numbers + 0.2 * lenses)


def reading(lens_mb: float, lenses: int = 1, dpi: int = 0) -> Cost:
    """Of a table or a figure, which holds a block of lenses of `lens_mb` each."""
    held = light(4 * (BLOCK_NUMBERS + lens_mb / 8e-6) + (2e7 + 1000 * dpi**2) * bool(dpi), 3e4)
    return replace(held, seconds=held.seconds + 0.1 * lenses)
