"""The detections to expect of one lens, by half-mode mass and by the mass they seem to have."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ringfisher.analysis.forecast.sensitivity import Areas
from ringfisher.analysis.limits.likelihood import HALF_MODE_MASSES, MASS_EDGES, mass_bin
from ringfisher.analysis.search.refit import HaloPrior
from ringfisher.io.settings.limits import HaloModel
from ringfisher.model.haloes.mass_function import MassFunction
from ringfisher.model.haloes.population import PoissonPopulation
from ringfisher.model.haloes.relations import Relations

# In dex, of a measured mass within 1 kpc: its error, and that of a stand-in for a field halo.
MASS_SCATTER = 0.2
# The mean convergence of an isothermal lens within two Einstein radii.
LENS_CONVERGENCE = 0.5
PER_DECADE = 8


def populations(
    model: HaloModel, relations: Relations, half_mode_mass: float, fraction: float
) -> list[PoissonPopulation]:
    """The subhaloes, and the haloes along the line of sight.

    `fraction` is the share of the lens's projected mass that cold subhaloes would hold.
    """
    density = fraction * LENS_CONVERGENCE * relations.sightline.at_lens.critical_surface_density
    own = MassFunction(*model.masses, model.slope, density, half_mode_mass, model.suppression)
    field = replace(own, mass_max=model.field_mass_max, surface_density=0)
    return [
        PoissonPopulation(1.0, relations, function, factor, name, per_decade=PER_DECADE)
        for name, function, factor in (("sub", own, 0), ("field", field, model.line_of_sight))
    ]


def rates(areas: Areas, model: HaloModel, relations: Relations) -> np.ndarray:
    """[half-mode mass, kind, mass bin]. The kinds: subhaloes for a fraction of 1, and the field."""
    units, bins = HaloPrior(relations.sightline.at_lens), len(MASS_EDGES) - 1
    found = []
    for half_mode_mass in HALF_MODE_MASSES:
        for haloes in populations(model, relations, half_mode_mass, 1):
            census = haloes.census()
            kinds = census.haloes()
            mean = kinds.in_lens_plane().mean_convergence(units.aperture)
            index = mass_bin(units.mass_per_convergence * mean.numpy())
            found.append(np.bincount(index, census.number * areas.of(kinds), bins))
    width = MASS_SCATTER / np.diff(np.log10(MASS_EDGES)).mean()
    return gaussian_filter1d(np.reshape(found, (-1, 2, bins)), width, truncate=6)
