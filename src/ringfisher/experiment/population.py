"""A population of haloes, from its settings."""

import numpy as np

from ringfisher.inputs.catalogue import read_catalogue
from ringfisher.lens.cosmology import Distances
from ringfisher.populations.mass_function import MassFunction, concentration
from ringfisher.populations.population import ListedPopulation, PoissonPopulation, Population
from ringfisher.settings.geometry import Redshifts
from ringfisher.settings.haloes import PopulationModel


def population(
    name: str, model: PopulationModel, field: float, seed: int, cosmology: str, redshifts: Redshifts
) -> Population:
    distances = Distances.at(cosmology, redshifts.lens, redshifts.source)
    if model.catalogue:
        listed = read_catalogue(model.catalogue)
        usual = concentration(listed.mass, model.half_mode_mass)
        c = np.where(np.isnan(listed.concentration), usual, listed.concentration)
        return ListedPopulation(
            field,
            distances,
            listed.position,
            listed.mass,
            c,
            listed.realization,
            listed.realizations,
        )
    mass_function = MassFunction(
        surface_density=model.mean_convergence * distances.critical_surface_density,
        **model.model_dump(exclude={"mean_convergence", "catalogue"}),
    )
    return PoissonPopulation(field, distances, mass_function, name, seed)
