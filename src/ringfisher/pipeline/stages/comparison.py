"""The transfer function under one prior, at set numbers of effective source parameters."""

import numpy as np

from ringfisher.fisher.spectrum import Spectrum
from ringfisher.model.basis.annulus import AnnulusBasis
from ringfisher.model.response.linearization import Linearization
from ringfisher.pipeline.stages import response
from ringfisher.pipeline.stages.task import Task

POINTS = 16


def run(task: Task) -> None:
    basis, case = task.load("basis", AnnulusBasis), task.load("response", Linearization)
    coupling = response.coupling(task.input("response"))
    frees = coupling.frees_constant
    spectrum = Spectrum(coupling, case.nuisance(frees), case.free_source(frees))
    # Set by what all the priors share, so that they meet at equal numbers.
    lit = int((case.constant_source > 0.01 * case.constant_source.max()).sum())
    most = min(lit, task.input("response").job.settings["resolution"] ** 2)
    numbers = np.geomspace(0.01, 0.9, POINTS) * most
    strengths = np.array([spectrum.strength_for(n) for n in numbers])
    reached = np.isfinite(strengths)
    transfer = np.full((POINTS, len(basis)), np.nan)
    if reached.any():
        values = spectrum.transfer(case.mode_columns(basis), strengths[reached].tolist())
        transfer[reached] = values.cpu().numpy()
    task.write({"effective_parameters": numbers, "strength_used": strengths, "transfer": transfer})
