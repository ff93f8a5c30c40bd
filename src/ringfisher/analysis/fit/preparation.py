"""The rounds of a fit. Each takes its light, noise, mesh and source prior from the last model."""

import logging
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import torch
from scipy.ndimage import binary_dilation, maximum_filter
from torch import Tensor

from ringfisher.analysis.fit import extent
from ringfisher.analysis.fit.cells import Cells
from ringfisher.analysis.fit.evidence import (
    Evidence,
    Mapping,
    SourcePlane,
    first_evidence,
)
from ringfisher.analysis.fit.foreground import with_core_error, with_measured_noise
from ringfisher.analysis.fit.frame import Frame
from ringfisher.analysis.fit.lens_light import Light, fit_light
from ringfisher.analysis.fit.likelihood import LightSolver, Likelihood
from ringfisher.analysis.fit.mesh import SplineSource
from ringfisher.analysis.fit.refinement import MacroPrior, refine
from ringfisher.analysis.fit.source_priors import PriorForm, SourcePrior, envelope_of
from ringfisher.errors import InputError
from ringfisher.io.settings.lenses import Lens
from ringfisher.model.lens.macro import MacroModel

log = logging.getLogger(__name__)

# The adaptive prior's choices, each made in turn: the Matérn ν and its length in cores of the
# mesh, and the floor of the envelope.
CHOICES = (
    [{"floor": 0.004}],
    [
        {"cores": 0.35},
        {"nu": 1.5, "cores": 0.35},
        {"nu": 1.5, "cores": 1.0},
        {"nu": 1.5, "cores": 3.0},
    ],
)
# Pixels are joined where the arcs change by less than this many σ from one to the next, or by
# more if there would otherwise be over so many single ones: G's cost is their square.
SMOOTH, MOST_SINGLE = 0.1, 5000
# In σ of the smoothed residuals: light beyond the annulus that is no part of the model.
NEIGHBOUR = 4.0
# With fewer pixels than this away from the arcs, the noise is measured on the arcs as well.
ENOUGH_PIXELS = 1000


class Shape(NamedTuple):
    nu: float = 0.5
    cores: float = 1.0
    floor: float = 0.02


@dataclass(frozen=True)
class Model:
    """What is known of the lens at some point of the fit. Images are [y, x]."""

    frame: Frame
    macro: MacroModel
    light: Light
    source: SplineSource
    arcs: np.ndarray  # the lensed source, through the PSF
    foreground: np.ndarray  # the light, with the part of its freedom that was taken
    shape: Shape | None = None  # of the source's prior; None before the first round
    # A draw of this model's own error. With it, the residuals hold the noise that was fitted too.
    error: np.ndarray | float = 0.0

    @property
    def weights(self) -> np.ndarray:
        """Of the modelled arcs, where they are masked too."""
        return extent.arc_weights(self.unmasked.significance(self.arcs))

    @property
    def unmasked(self) -> Frame:
        """With the usual noise in the pixels that are masked."""
        frame = with_core_error(self.frame, self.light)
        sigma = np.where(frame.usable, frame.sigma, np.median(frame.sigma[frame.usable]))
        return replace(frame, sigma=sigma, usable=np.ones_like(frame.usable))

    @property
    def residual(self) -> np.ndarray:
        return self.frame.image - self.foreground - self.arcs


@dataclass(frozen=True)
class Round:
    model: Model
    fit: Evidence
    fitted: Frame  # the data less the light's model, on the pixels and with the noise of the fit
    light: LightSolver
    converged: bool


@dataclass(frozen=True)
class Preparation:
    settings: Lens
    measures_noise: bool
    device: torch.device

    def tensor(self, array: np.ndarray) -> Tensor:
        return torch.as_tensor(np.ascontiguousarray(array), device=self.device)

    def first_model(
        self, frame: Frame, macro: MacroModel, source: SplineSource, shape: np.ndarray, rays: int
    ) -> Model:
        """`shape` starts the light."""
        sky = Cells.everywhere(frame, rays, self.device)
        arcs = frame.blur(sky.image(source.at(sky.traced(macro))))
        light = fit_light(frame, frame.image - arcs, shape, arcs > 5 * frame.sigma)
        return Model(frame, macro, light, source, arcs, light.model)

    def round(
        self, last: Model, prior: MacroPrior | None, share: float, rays: int, tolerance: float
    ) -> Round:
        """With that `share` of the mesh's nodes along a side. With no `prior` the lens is held."""
        frame, light, macro = last.frame, last.light, last.macro
        weights = last.weights
        radii = self.radii(last)
        astray = binary_dilation(frame.significance(last.residual) > NEIGHBOUR, iterations=3)
        neighbours = astray & (frame.distance() > radii[1])
        if self.measures_noise:
            lit = binary_dilation(weights > 0, iterations=2)
            lit &= (frame.usable & ~astray & ~lit).sum() > ENOUGH_PIXELS
            frame = with_measured_noise(frame, last.residual + last.error, light, astray | lit)
        if share < 1 and last.shape:
            light = fit_light(frame, frame.image - last.arcs, light.shape, neighbours)
        fitted = replace(
            with_core_error(frame, light),
            image=frame.image - light.model,
            usable=frame.usable & ~neighbours & ~self._unwanted(frame, weights),
        )
        plane, sky = self._source_plane(last, fitted.usable, share, rays)
        solver = LightSolver(fitted, light.freedom(fitted), self.device)
        fit, shape = self._evidence(
            Mapping.of(Likelihood.of(fitted, solver, sky), plane, macro), last, share
        )
        converged = True
        if prior:
            fit, converged = vars(refine(fit, prior, tolerance)).values()
        fit = fit.at_best_strength()
        arcs = frame.blur(sky.image(fit.sky))
        foreground = frame.image - fitted.image + solver.best(fitted.image - arcs)
        rng = np.random.default_rng(0)
        error = frame.blur(sky.image(fit.mapping.matrices[0] @ fit.scatter(rng, 1)[:, 0]))
        error += solver.scatter(rng) - solver.best(error)
        model = Model(frame, fit.mapping.macro, light, fit.picture, arcs, foreground, shape, error)
        log.info(
            "%d nodes, %d cells, prior %s: −2 ln Z = %.1f at θ_E = %.3f, t = %.3f",
            *(len(fit.source), len(fit.sky), shape, fit.cost),
            *(model.macro.value("einstein_radius"), model.macro.value("t")),
        )
        return Round(model, fit, fitted, solver, converged)

    def radii(self, model: Model) -> tuple[float, float]:
        """Of the annulus."""
        frame, weights, macro = model.frame, model.weights, model.macro
        if np.count_nonzero(weights * frame.usable) < 10:
            raise InputError(extent.NO_ARCS)
        wanted, r, scale = self.settings.annulus, frame.distance(), frame.pixel_scale
        r_in, r_out = extent.annulus_radii(
            r.ravel(),
            weights.ravel(),
            macro.value("einstein_radius"),
            scale,
            min(r.shape) * scale / 2,
        )
        radii = wanted.r_in or r_in, wanted.r_out or r_out
        if not (weights * frame.usable)[(r >= radii[0]) & (r <= radii[1])].any():
            raise InputError(
                f"The annulus from {radii[0]:g}″ to {radii[1]:g}″ misses the arcs, which lie "
                f"between {r_in:g}″ and {r_out:g}″. Change the lens's annulus, or leave it out."
            )
        return radii

    def _unwanted(self, frame: Frame, weights: np.ndarray) -> np.ndarray:
        """[y, x] the arcs that the user's annulus leaves out. The rest still shows the light."""
        wanted, r = self.settings.annulus, frame.distance()
        outside = (r < (wanted.r_in or 0)) | (r > (wanted.r_out or np.inf))
        return outside & binary_dilation(weights > 0, iterations=2)

    def _source_plane(
        self, last: Model, fitted: np.ndarray, share: float, rays: int
    ) -> tuple[SourcePlane, Cells]:
        """And the cells whose rays can reach its mesh."""
        frame, weights, wanted = last.unmasked, last.weights, self.settings.reconstruction
        pixels = Cells.everywhere(frame, 2, self.device)
        beta = pixels.traced(last.macro).mean(1)
        side = max(8, round(share * wanted.nodes))
        mesh = extent.mesh_about(beta, pixels.sums(weights), side, frame.pixel_scale)
        if wanted.kind != "adaptive" or self.settings.source_fov:
            mesh = extent.even_mesh(mesh, self.settings.source_fov)
        lit = pixels.image(mesh.covers(beta, 1.5)) > 0
        steepness = np.hypot(*np.gradient(last.arcs)) / frame.sigma / frame.sum_variance**0.5
        steepness = maximum_filter(steepness, 3)
        limit = max(SMOOTH, np.quantile(steepness[lit], max(0, 1 - MOST_SINGLE / lit.sum())))
        sky = Cells.of(frame, lit, rays, self.device, steepness < limit)
        # Were hidden arcs to count, a lens could gain by squeezing the rest onto fewer nodes.
        weight = sky.sums(weights * fitted) + 1e-3 * weights.max()
        return SourcePlane(mesh, sky.traced(last.macro).mean(1), weight), sky

    def _evidence(self, mapping: Mapping, last: Model, share: float) -> tuple[Evidence, Shape]:
        """Under the best of the prior's shapes. The first and the last round do not choose."""
        mesh, wanted = mapping.plane.mesh, self.settings.reconstruction
        if wanted.kind != "adaptive":
            flat = torch.ones_like(mesh.nodes[:, 0])
            form = PriorForm(wanted.kind, wanted.length, wanted.smoothness, flat)
            return first_evidence(mapping, SourcePrior.of(mesh, form)), Shape()
        brightness = last.source.at(mesh.nodes[:, None])
        core = float(mesh.core.minimum(mesh.limits[1]).prod().sqrt())

        def under(shape: Shape) -> tuple[Evidence, Shape]:
            envelope = envelope_of(mesh, brightness, shape.floor)
            form = PriorForm("matern", shape.cores * core, shape.nu, envelope)
            return first_evidence(mapping, SourcePrior.of(mesh, form)), shape

        best = under(last.shape or Shape())
        for options in CHOICES if last.shape and share < 1 else ():
            tried = [under(best[1]._replace(**option)) for option in options]
            best = min([best, *tried], key=lambda pair: pair[0].cost)
        return best
