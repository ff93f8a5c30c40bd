"""A population of haloes, from its settings."""

from ringfisher.inputs.config import PopulationModel, Redshifts
from ringfisher.lens.cosmology import Distances
from ringfisher.populations.haloes import Population
from ringfisher.populations.mass_function import MassFunction


def mass_function(model: PopulationModel, distances: Distances) -> MassFunction:
    return MassFunction(
        surface_density=model.mean_convergence * distances.critical_surface_density,
        **model.model_dump(exclude={"mean_convergence"}),
    )


def population(
    name: str, model: PopulationModel, field: float, seed: int, cosmology: str, redshifts: Redshifts
) -> Population:
    distances = Distances.at(cosmology, redshifts.lens, redshifts.source)
    return Population(name, mass_function(model, distances), field, distances, seed)
