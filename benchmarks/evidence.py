"""What one evaluation of the evidence costs: beside PyAutoLens's, and with a wide PSF.

`AUTOLENS_PYTHON` names the Python of an environment that has PyAutoLens.
"""

import json
import os
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch

import ringfisher
from benchmarks.measuring import isolated
from benchmarks.random_lenses import RandomLens
from ringfisher.analysis.forecast.detections import SubhaloMap
from ringfisher.fisher.likelihood import Likelihood
from ringfisher.fisher.solvers.source_space import Evidence
from ringfisher.fit import extent
from ringfisher.fit.fitting import fit_observed
from ringfisher.fit.results import results_of
from ringfisher.io.readers.observed_lens import load_observed
from ringfisher.io.settings.lenses import Macro
from ringfisher.model.cosmology import Sightline
from ringfisher.model.data.cells import Cells
from ringfisher.model.data.frame import Frame
from ringfisher.model.data.psf import Psf
from ringfisher.model.haloes.relations import Relations
from ringfisher.model.light.source import Smoothness, Source
from ringfisher.model.light.unlensed import Sky
from ringfisher.model.mass.macro import macro_model

CPU = torch.device("cpu")
LENS = RandomLens.draw(2, pixels=140, pixel_scale=0.05)
PIXELS, RAYS = 3500, 2
# PyAutoLens's sides, and those at which our mesh, which has no corners, has at least as many nodes.
SIDES = {32: 35, 48: 53}


def psf_of(side: int) -> np.ndarray:
    """The mock's, cut or given faint wings."""
    cut = (len(LENS.psf) - side) // 2
    psf = LENS.psf[cut:-cut, cut:-cut] if cut > 0 else np.pad(LENS.psf, -cut, constant_values=1e-6)
    return psf / psf.sum()


def ring(psf: np.ndarray) -> Frame:
    frame = Frame(
        LENS.image - LENS.lens_light, LENS.sigma, ~LENS.mask, 0.05, Psf(psf), np.ones((1, 1))
    )
    gap = abs(frame.distance() - LENS.truth["einstein_radius"])
    return replace(frame, usable=gap <= np.sort(gap, axis=None)[PIXELS])


def cpu_seconds(work: Callable[[], object], repeats: int) -> float:
    torch.set_num_threads(1)

    def once() -> float:
        start = time.process_time()
        work()
        return time.process_time() - start

    return min(once() for _ in range(repeats))


def evaluation(psf_side: int, side: int) -> tuple[float, int]:
    """Seconds from new parameters to ln Z, with every pixel a cell; and the source's nodes."""
    frame, macro = ring(psf_of(psf_side)), macro_model(LENS.truth, Macro(multipoles=()))
    cells = Cells.of(frame, frame.usable, RAYS, CPU)
    beta, weights = macro.trace(cells.rays).mean(1), cells.sums(LENS.arcs)
    mesh = extent.mesh_about(beta, weights, side, frame.pixel_scale, tail=0)
    flat = torch.ones_like(mesh.nodes[:, 0])
    source = Source(beta, weights, Smoothness(mesh, "matern", 0.3, 0.5), flat)
    fit = Evidence(Likelihood(frame, [Sky()], cells), [source], macro).at_best_strengths(True)
    return cpu_seconds(lambda: replace(fit).cost, 5), len(mesh.nodes)


def autolens(python: str) -> dict[str, float]:
    frame, script = ring(psf_of(11)), Path(__file__).with_name("autolens_timing.py")
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "lens.npz")
        arrays = {
            "image": frame.image,
            "sigma": frame.sigma,
            "psf": frame.psf.kernel,
            "mask": frame.usable,
        }
        np.savez(file, **arrays, **LENS.truth, pixel_scale=frame.pixel_scale, subsamples=RAYS)
        done = subprocess.run(
            [python, script, file, *map(str, SIDES)], check=True, capture_output=True
        )
    return json.loads(done.stdout.splitlines()[-1])["seconds"]


def files_to_map(psf_side: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        entry = replace(LENS, psf=psf_of(psf_side)).write(Path(folder))
        config = ringfisher.load_config(
            lenses={"a": entry}, subhalos={"masses": [1e8, 1e9, 1e10, 1e11]}
        )
        lens, relations = config.lenses["a"], Relations(Sightline("Planck18", 0.5, 1))

        def work() -> None:
            fit = fit_observed(load_observed(lens), lens, config.macro, 3, CPU)
            results_of("a", fit)
            SubhaloMap.of(fit, config.subhalos, relations, False)

        return cpu_seconds(work, 1)


def report(yardstick: float) -> Iterator[str]:
    python = os.environ.get("AUTOLENS_PYTHON")
    theirs = autolens(python) if python else {}
    for their_side, side in SIDES.items():
        (seconds, nodes), other = isolated(evaluation, 11, side), theirs.get(str(their_side))
        beside = f"{seconds / other:.2f} of PyAutoLens's at {their_side}²" if other else "no rival"
        yield f"{PIXELS:,} pixels, {nodes:,} nodes: {seconds:.2f} s, {beside}"
    narrow, wide = (isolated(evaluation, psf, 35)[0] for psf in (15, 61))
    yield f"a 61² PSF over a 15² one: {wide / narrow:.2f} for one evaluation"
    narrow, wide = (isolated(files_to_map, psf) for psf in (15, 61))
    yield f"and {wide / narrow:.2f} from files to a map ({narrow:.0f} s and {wide:.0f} s)"
