"""Some realisations of one population: projected on the basis, or as the image shows them."""

from typing import Any

import torch

from ringfisher.analysis.realizations import projections, signals
from ringfisher.io.readers.catalogue import read_catalogue
from ringfisher.io.settings.haloes import Draw
from ringfisher.io.storage.chunks import Chunk
from ringfisher.model.basis.annulus import AnnulusBasis
from ringfisher.model.haloes.population import Population, population_of
from ringfisher.model.response.linearization import Linearization
from ringfisher.pipeline.records import restore, stored_macro


def population(
    basis: Chunk, draw: Draw, realizations: tuple[int, int], device: torch.device
) -> dict[str, Any]:
    modes = restore(AnnulusBasis, basis.read(), device)
    return projections(drawn(draw), modes, range(*realizations))


def signal(
    response: Chunk, lens: Chunk, draw: Draw, realizations: tuple[int, int], device: torch.device
) -> dict[str, Any]:
    case = restore(Linearization, response.read(), device, "case")
    return signals(drawn(draw), case, stored_macro(lens, device), range(*realizations))


def drawn(draw: Draw) -> Population:
    file = draw.model.catalogue
    return population_of(draw, read_catalogue(file) if file else None)
