"""One lens's maps of Δχ² for single haloes, and the detections to expect from them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ringfisher.analysis.forecast.refined_map import COARSEST, refined_map
from ringfisher.analysis.forecast.sensitivity import Areas, Sensitivity
from ringfisher.analysis.forecast.subhalos import halo_chi2, halo_shift, minimum_mass
from ringfisher.fisher.fit import Fit
from ringfisher.io.settings.haloes import Subhalos
from ringfisher.model import accuracy
from ringfisher.model.data.pixels import centres, grid_points
from ringfisher.model.haloes.census import Census
from ringfisher.model.haloes.haloes import Haloes
from ringfisher.model.haloes.line_of_sight import LEVERS, MainLens
from ringfisher.model.haloes.population import Population
from ringfisher.model.haloes.relations import Relations
from ringfisher.model.response.response import Response


@dataclass(frozen=True)
class SubhaloMap:
    """Fields and results have their names in subhalos.zarr."""

    delta_chi2: np.ndarray  # [mass, y, x]
    shift: np.ndarray  # [mass, y, x] arcsec
    mass: np.ndarray  # [mass] M☉, rising
    x: np.ndarray  # arcsec
    y: np.ndarray
    step: float
    redshift: np.ndarray  # [redshift] of the other planes, if any
    line_of_sight_delta_chi2: np.ndarray  # [redshift, mass, y, x], in each one's own angles
    # Of the haloes that were mapped: those of the lens plane, and then of the others.
    levers: np.ndarray  # [plane]
    theta_s: np.ndarray  # [plane, mass]
    kappa_s: np.ndarray  # [plane, mass]
    truncation: float | None

    @classmethod
    def of(cls, fit: Fit, wanted: Subhalos, relations: Relations, counted: bool) -> "SubhaloMap":
        """At the redshifts that are asked for, and enough more if haloes there are `counted`."""
        frame, response, sightline = fit.detector, fit.response, relations.sightline
        pixels, device, projector = wanted.pixels, response.theta.device, fit.for_many()
        step = wanted.pixel_scale or frame.pixel_scale
        # Whichever of the two is not given makes the map cover the image.
        if pixels and not wanted.pixel_scale:
            step = max(frame.mask.shape) * frame.pixel_scale / pixels
        sides = (n * frame.pixel_scale / step for n in frame.mask.shape)
        shape = tuple(pixels or max(2, round(side)) for side in sides)
        positions, mass = grid_points(shape, step, device).flatten(0, 1), np.sort(wanted.masses)
        y, x = (centres(n, step, device).cpu().numpy() for n in shape)
        z = np.union1d(wanted.redshifts, sightline.redshift(np.array(LEVERS * counted)))
        z = np.append(sightline.z_lens, z[z < sightline.z_source])
        kinds = [_median(relations, mass, each).haloes(device, wanted.truncation) for each in z]
        levers, interpolable = sightline.lever(z), step <= frame.pixel_scale

        def mapped(plane: Response, haloes: Haloes, smooth: bool) -> np.ndarray:
            """[Δχ² and shift, mass, y, x]. Most of a `smooth` one can be interpolated."""

            def both(places: Tensor) -> np.ndarray:
                chi2 = halo_chi2(plane, projector, haloes, places)
                return torch.cat([chi2, halo_shift(plane, haloes, places)]).cpu().numpy()

            def logarithms(places: np.ndarray) -> np.ndarray:
                return np.log(both(positions.new_tensor(places)).clip(min=1e-300)).T

            if smooth and interpolable and min(shape) > 3 * COARSEST:
                maps = np.exp(refined_map(logarithms, shape, step, accuracy.MAP_ERROR))
                return maps.transpose(2, 0, 1).reshape(2, -1, *shape)
            return both(positions).reshape(2, -1, *shape)

        instrument = response.instrument
        (chi2, shift), others = mapped(response, kinds[0], instrument is None), []
        has_psf = instrument is None or len(instrument.values()) > instrument.shape[0]
        main = cache(lambda: MainLens.at(fit.lens, response.theta))
        for lever, haloes in zip(levers[1:], kinds[1:], strict=True):
            others.append(mapped(main().in_plane(response, lever), haloes, has_psf)[0])
        return cls(
            delta_chi2=chi2,
            shift=shift,
            mass=mass,
            x=x,
            y=y,
            step=step,
            redshift=z[1:],
            line_of_sight_delta_chi2=np.reshape(others, (-1, *chi2.shape)),
            levers=levers,
            theta_s=np.array([each.scale_radius.tolist() for each in kinds]),
            kappa_s=np.array([each.scale_convergence.tolist() for each in kinds]),
            truncation=wanted.truncation,
        )

    def detections(
        self, threshold: float, linear_limit: float, populations: Sequence[Population]
    ) -> dict[str, Any]:
        lowest = minimum_mass(self.mass, self.delta_chi2, threshold)
        nonlinear = self.shift > linear_limit
        # The lowest mass is interpolated towards the first one detected, and shares its flag.
        first = (self.delta_chi2 >= threshold).argmax(axis=0)
        doubtful = np.take_along_axis(nonlinear, first[None], 0)[0] & np.isfinite(lowest)
        areas = self._sensitivity.detectable(threshold**0.5)
        counts = np.array([self._counts(each, threshold, areas) for each in populations]).T
        maps = self.line_of_sight_delta_chi2
        elsewhere = [minimum_mass(self.mass, each, threshold) for each in maps]
        return {
            "line_of_sight_minimum_mass": np.reshape(elsewhere, maps[:, 0].shape),
            "minimum_mass": lowest,
            "nonlinear": nonlinear,
            "minimum_mass_nonlinear": doubtful,
            "linear_limit": linear_limit,
            "threshold": threshold,
            "expected_detections": counts[0],
            "expected_detections_upper": counts[1],
            "expected_line_of_sight": counts[2],
        }

    @cached_property
    def _sensitivity(self) -> Sensitivity:
        maps = np.concatenate([self.delta_chi2[None], self.line_of_sight_delta_chi2])
        information = maps.reshape(*self.kappa_s.shape, -1) / self.kappa_s[..., None] ** 2
        levers, order = np.unique(self.levers, return_index=True)
        area = np.full(information[order, 0].shape, self.step**2)
        return Sensitivity(levers, self.theta_s[order], information[order], area, self.truncation)

    def _counts(self, population: Population, threshold: float, areas: Areas) -> list[float]:
        """The count; what it would be were every mass not tried detectable; and its part off plane.

        The first takes a heavier halo for the heaviest that was tried, and counts no lighter one.
        """

        def detected(kinds: Census, least: float = threshold) -> np.ndarray:
            haloes, shape = kinds.haloes(), np.array(self.delta_chi2.shape[1:])
            if kinds.position is None:
                return kinds.number * (areas.of(haloes) if least else shape.prod() * self.step**2)
            cell = np.floor(kinds.position[:, ::-1] / self.step + shape / 2).astype(int)
            place = np.ravel_multi_index(tuple(cell.T), tuple(shape), mode="clip")
            on_map = ((cell >= 0) & (cell < shape)).all(axis=1)
            return kinds.number * on_map * (self._sensitivity.delta_chi2(haloes, place) >= least)

        first, last = self.mass[0], self.mass[-1]
        light, tried, heavy = (
            population.census(*ends) for ends in ((0, first), (first, last), (last, np.inf))
        )
        sure = np.append(detected(tried), detected(heavy.with_mass(last)))
        upper = detected(light.with_mass(first)).sum() + detected(tried).sum()
        off_plane = np.append(tried.off_plane, heavy.off_plane)
        return [sure.sum(), upper + detected(heavy, 0).sum(), sure[off_plane].sum()]


def _median(relations: Relations, mass: np.ndarray, z: float) -> Census:
    c, ones = relations.concentration(mass, z), np.ones_like(mass)
    return Census(relations, mass, c, z * ones, ones)
