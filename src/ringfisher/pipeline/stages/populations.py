"""Some realisations of one population: projected on the basis, or as the image shows them."""

from typing import Any

import torch

from ringfisher.analysis.realizations import projections, signals
from ringfisher.io.readers.catalogue import read_catalogue
from ringfisher.io.settings.haloes import Draw
from ringfisher.io.storage.chunks import Chunk
from ringfisher.model.basis.annulus import AnnulusBasis
from ringfisher.model.haloes.population import Population, population_of
from ringfisher.model.mass.lens import Lens
from ringfisher.model.response.response import Response
from ringfisher.pipeline.records import restore


def population(
    basis: Chunk, draw: Draw, realizations: tuple[int, int], device: torch.device
) -> dict[str, Any]:
    modes = restore(AnnulusBasis, basis.read(), device)
    return projections(drawn(draw), modes, range(*realizations))


def signal(
    response: Chunk, draw: Draw, realizations: tuple[int, int], device: torch.device
) -> dict[str, Any]:
    content = response.read()
    linear, lens = (
        restore(Response, content, device, "case.response"),
        restore(Lens, content, device, "case.lens"),
    )
    return signals(drawn(draw), linear, lens, range(*realizations))


def drawn(draw: Draw) -> Population:
    file = draw.model.catalogue
    return population_of(draw, read_catalogue(file) if file else None)
