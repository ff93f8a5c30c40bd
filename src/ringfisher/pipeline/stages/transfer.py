"""The transfer function of one chunk of modes, for one lens, source grid and prior strength."""

from typing import Any

from ringfisher.fisher.marginalization import column_transfer
from ringfisher.fisher.projector import Projector
from ringfisher.fisher.solvers.base import Solver
from ringfisher.fisher.solvers.choice import source_space_solver
from ringfisher.io.settings import marginalization
from ringfisher.model.basis.annulus import AnnulusBasis
from ringfisher.model.response.linearization import Linearization
from ringfisher.pipeline.stages import response
from ringfisher.pipeline.stages.case import solver_of
from ringfisher.pipeline.stages.task import Task


def run(
    task: Task,
    strength: marginalization.Strength,
    chunk: tuple[int, int],
    solver: marginalization.Solver,
) -> None:
    basis, case = task.load("basis", AnnulusBasis), task.load("response", Linearization)
    index, count = chunk
    modes = range(index * len(basis) // count, (index + 1) * len(basis) // count)
    exact = solver_of(task, strength, solver)
    method: Solver = exact
    if solver.method == "cg":
        method = source_space_solver(response.scene(task.input("response")), exact.strength, solver)
    projector = Projector(method, case.nuisance(exact.coupling.frees_constant))
    content: dict[str, Any] = column_transfer(case, projector, case.mode_blocks(basis, modes))
    if index == 0:
        content["strength_used"] = exact.strength
        free = case.free_source(exact.coupling.frees_constant)
        content["effective_parameters"] = exact.effective_parameters(free)
    task.write(content)
