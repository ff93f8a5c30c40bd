"""What the stages that marginalise share: one case, at one prior strength."""

from ringfisher.fisher.projector import Projector
from ringfisher.fisher.solvers.base import DataSpaceSolver
from ringfisher.fisher.solvers.choice import data_space_solver
from ringfisher.io.settings.marginalization import Solver, Strength
from ringfisher.model.response.linearization import Linearization
from ringfisher.pipeline.stages import response
from ringfisher.pipeline.stages.task import Task


def solver_of(task: Task, strength: Strength, settings: Solver) -> DataSpaceSolver:
    value = task.input("evidence").read()["strength"] if isinstance(strength, str) else strength
    if settings.method == "cg":  # which is in source space, and for the modes alone
        settings = settings.model_copy(update={"method": "auto"})
    return data_space_solver(response.coupling(task.input("response")), value, settings)


def marginalized(
    task: Task, strength: Strength, solver: Solver
) -> tuple[Linearization, Projector, float]:
    """The case, its P⊥, and the value of λ."""
    case, method = task.load("response", Linearization), solver_of(task, strength, solver)
    return case, Projector(method, case.nuisance(method.coupling.frees_constant)), method.strength
