"""Choosing and building the solver that the settings ask for."""

import logging
from functools import partial

from ringfisher.fisher.priors import Coupling
from ringfisher.fisher.solvers.base import DataSpaceSolver
from ringfisher.fisher.solvers.cholesky import BlockTridiagonal, Cholesky
from ringfisher.fisher.solvers.conjugate_gradients import ConjugateGradients, DataCG
from ringfisher.fisher.solvers.source_cg import SourceCG, hutchinson_diagonal
from ringfisher.io.settings import marginalization
from ringfisher.model.device import block_size
from ringfisher.model.response.scene import Scene
from ringfisher.model.response.source_jacobian import AutodiffJacobian

log = logging.getLogger(__name__)

# Source-sized arrays that conjugate gradients holds for each column, temporaries included.
CG_VECTORS = 10


def data_space_solver(
    coupling: Coupling, strength: float, settings: marginalization.Solver
) -> DataSpaceSolver:
    """A Cholesky factor if it takes at most half the memory allowed, else conjugate gradients."""
    layout = BlockTridiagonal.of(coupling.matrix)
    gigabytes = layout.factor_bytes / 1e9
    factorize = settings.method == "direct" or gigabytes <= settings.memory_gb / 2
    log.info(
        "solver: %s, as solver.method is %s and the factor of K (%d pixels in %d blocks) "
        "takes %.3g GB, with solver.memory_gb at %g",
        "Cholesky factor" if factorize else "conjugate gradients in data space",
        *(settings.method, len(coupling), len(layout.blocks), gigabytes, settings.memory_gb),
    )
    if factorize:
        return Cholesky(coupling, strength, layout)
    return DataCG(coupling, strength, _iteration(settings))


def source_space_solver(
    scene: Scene, strength: float, settings: marginalization.Solver
) -> SourceCG:
    _, jacobian = scene.linearize()
    # Batching saves Python's overhead, and is slower once the vectors no longer fit in cache.
    values = min(
        block_size(2**20, scene.source.device), settings.memory_gb * 1e9 / 2 / (8 * CG_VECTORS)
    )
    batch = int(min(64, max(1, values // scene.grid.size**2)))
    log.info(
        "solver: conjugate gradients by %s products, %d modes at once", settings.products, batch
    )
    if settings.products == "sparse":
        return SourceCG(jacobian, jacobian.fisher_diagonal, strength, _iteration(settings), batch)
    products = AutodiffJacobian(scene.simulator, scene.source, jacobian.instrument)
    # The probes shape the preconditioner alone, so their seed need not be the user's.
    diagonal = partial(hutchinson_diagonal, products, settings.probes, seed=0)
    return SourceCG(products, diagonal, strength, _iteration(settings), batch)


def _iteration(settings: marginalization.Solver) -> ConjugateGradients:
    return ConjugateGradients(settings.tolerance, settings.max_iterations)
