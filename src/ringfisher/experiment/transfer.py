"""The per-mode results of one case."""

import torch
from torch import Tensor

from ringfisher.basis.annulus import AnnulusBasis
from ringfisher.experiment.linearization import Linearization
from ringfisher.marginalization.projector import Projector, flat_transfer
from ringfisher.marginalization.solvers.base import Solver


def mode_transfer(
    case: Linearization, basis: AnnulusBasis, solver: Solver, modes: range | None = None
) -> dict[str, Tensor]:
    """Each [mode], under its name in transfer.zarr."""
    projector = Projector(solver, case.macro_columns)
    parts = [
        vars(projector.transfer(block))
        | {"macro_transfer": flat_transfer(block, case.macro_columns)}
        for block in case.mode_blocks(basis, modes)
    ]
    return {name: torch.cat([part[name] for part in parts]) for name in parts[0]}
