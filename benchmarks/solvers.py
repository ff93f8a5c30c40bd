"""The direct solver against the paper's conjugate gradients."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks import headline
from benchmarks.measuring import isolated, timed
from benchmarks.parts import CPU, Fiducial
from ringfisher.fisher.projector import Projector
from ringfisher.fisher.solvers.choice import source_space_solver
from ringfisher.io.settings.marginalization import Solver
from ringfisher.model.basis.annulus import AnnulusBasis

SAMPLE = np.linspace(0, 5059, 8).astype(int)


def conjugate_gradients() -> tuple[dict[str, float], np.ndarray, float]:
    """Seconds a mode by each route, with no set-up counted; T of the sample; mean iterations."""
    case = Fiducial()
    columns = case.linear.response.mode_columns(case.basis)[:, SAMPLE].contiguous()
    solver = partial(source_space_solver, case.scene, headline.STRENGTH)
    explicit = solver(Solver(tolerance=1e-6, products="sparse"))
    explicit.batch = len(SAMPLE)
    projector = Projector(explicit, case.problem.nuisance)
    together, result = timed(lambda: projector.by_mode(columns))
    singly, _ = timed(lambda: [explicit.unabsorbed(column[:, None]) for column in columns.T])
    autodiff = solver(Solver(tolerance=1e-6))
    seconds = {
        "sparse B, one mode at a time": singly / len(SAMPLE),
        "sparse B, 8 modes at once": together / len(SAMPLE),
        "autodiff, timed on 1 mode": timed(lambda: autodiff.unabsorbed(columns[:, 4:5]))[0],
    }
    return seconds, result["transfer"].numpy(), float(result["iterations"].double().mean())


def report(yardstick: float) -> Iterator[str]:
    seconds, memory, transfer = isolated(headline.measure)
    yield f"headline case: {seconds / yardstick:.2f} yardsticks ({seconds:.1f} s), {memory:.2f} GB"
    per_mode, iterated, iterations = isolated(conjugate_gradients)
    for route, each in per_mode.items():
        yield f"faster than CG ({route}: {each:.2f} s a mode): {5060 * each / seconds:,.0f} times"
    difference = abs(iterated - transfer[0, SAMPLE]).max()
    yield f"largest difference in T: {difference:.1e}, after {iterations:.0f} iterations"
    basis = timed(lambda: AnnulusBasis.solve(1.0, 2.0, 126, 20, CPU))[0]
    yield f"basis: {basis / yardstick:.2f} yardsticks"
