"""The transfer function of one chunk of modes, for one lens, source grid and prior strength."""

from ringfisher.basis.annulus import AnnulusBasis
from ringfisher.experiment.linearization import Linearization
from ringfisher.experiment.solving import data_space_solver, source_space_solver
from ringfisher.experiment.transfer import mode_transfer
from ringfisher.inputs import config
from ringfisher.marginalization.solvers.base import Solver
from ringfisher.stages import response
from ringfisher.stages.task import Task


def run(task: Task, strength: float, chunk: tuple[int, int], solver: config.Solver) -> None:
    basis, case = task.load("basis", AnnulusBasis), task.load("response", Linearization)
    index, count = chunk
    modes = range(index * len(basis) // count, (index + 1) * len(basis) // count)
    method: Solver
    if solver.method == "cg":
        method = source_space_solver(response.scene(task.input("response")), strength, solver)
    else:
        method = data_space_solver(response.coupling(task.input("response")), strength, solver)
    task.write(mode_transfer(case, basis, method, modes))
