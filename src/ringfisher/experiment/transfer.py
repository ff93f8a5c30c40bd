"""The results of one case, under their names in transfer.zarr."""

from collections.abc import Iterable

import torch
from torch import Tensor

from ringfisher.marginalization.projector import Projector, flat_transfer
from ringfisher.response.linearization import Linearization


def column_transfer(
    case: Linearization, projector: Projector, blocks: Iterable[Tensor]
) -> dict[str, Tensor]:
    """One value for each column of the whitened `blocks` [pixel, column]."""
    parts = [
        vars(projector.transfer(block))
        | {"macro_transfer": flat_transfer(block, case.macro_columns)}
        for block in blocks
    ]
    return {name: torch.cat([part[name] for part in parts]) for name in parts[0]}
