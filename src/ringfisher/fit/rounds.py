"""The rounds of a fit. Each takes its light, noise, mesh and source prior from the last model."""

import logging
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import torch
from scipy.ndimage import binary_dilation, maximum_filter
from torch import Tensor

from ringfisher.errors import InputError
from ringfisher.fisher.likelihood import LightSolver, Likelihood
from ringfisher.fisher.solvers.source_space import (
    Evidence,
    Mapping,
    SourcePlane,
    first_evidence,
)
from ringfisher.fit import extent
from ringfisher.fit.correlation import uneven_level
from ringfisher.fit.joint import Joint
from ringfisher.fit.model import Model, Shape, leader, lensed
from ringfisher.fit.offsets import offset_errors, with_offset
from ringfisher.fit.refinement import MacroPrior, refine
from ringfisher.fit.solved import Band, Round
from ringfisher.fit.start.binned import Start
from ringfisher.fit.start.foreground import with_core_error, with_measured_noise
from ringfisher.io.settings.lenses import FitChoices
from ringfisher.model.data.cells import Cells
from ringfisher.model.data.frame import Frame
from ringfisher.model.light.galaxy import CORE, fit_light
from ringfisher.model.light.mesh import SplineSource
from ringfisher.model.light.source import PriorForm, SourcePrior, envelope_of
from ringfisher.model.light.unlensed import psf_errors
from ringfisher.model.mass.macro import MacroModel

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
# In −2 ln Z. Under a flat envelope all floors are alike, and rounding must not choose among them.
TIE = 1e-3
# Pixels are joined where the arcs change by less than this many σ from one to the next, or by
# more if there would otherwise be over so many single ones: G's cost is their square.
SMOOTH, MOST_SINGLE = 0.1, 5000
# In σ of the smoothed residuals: light beyond the annulus that is no part of the model.
NEIGHBOUR = 4.0
# With fewer pixels than this away from the arcs, the noise is measured on the arcs as well.
ENOUGH_PIXELS = 1000
# In noise that is shared among more pixels than this, the chequered part shows only the resampling.
SMOOTHEST = 4.0
# Of θ_E in one round. A lens that moves more depends on the mesh and the light that it was given.
MOST_DRIFT = 0.05


class Plan(NamedTuple):
    """Of one round."""

    share: float  # of the source's nodes along a side
    rays: int  # along a side of a cell
    tolerance: float  # the fall of −2 ln Z that ends it
    chooses: bool = False  # whether it takes the light's Gaussians and the prior's shape anew


class Prepared(NamedTuple):
    """A band before a round solves it. The fields are those of `Band`."""

    model: Model
    fitted: Frame
    light: LightSolver


@dataclass(frozen=True)
class Rounds:
    settings: FitChoices
    measures_noise: list[bool]  # in each band
    device: torch.device
    frees_psf: bool = False  # whether the arcs may change as an error of the PSF would change them

    def tensor(self, array: np.ndarray) -> Tensor:
        return torch.as_tensor(np.ascontiguousarray(array), device=self.device)

    def first_model(
        self, frame: Frame, macro: MacroModel, source: SplineSource, shape: np.ndarray, rays: int
    ) -> Model:
        """`shape` starts the light."""
        arcs = frame.blur(sky := lensed(frame, macro, source, rays))
        light = fit_light(frame, frame.image - arcs, shape, arcs > 5 * frame.sigma)
        return Model(frame, macro, light, source, arcs, frame.restored(sky), light.model)

    def after(self, last: list[Model], prior: MacroPrior | None, plan: Plan) -> Round:
        """The round that follows the bands' models `last`. With no `prior` the lens is held."""
        r_out = self.radii(leader(last))[1]
        bands = [self._prepared(m.aligned(), i, r_out, plan) for i, m in enumerate(last)]
        return self._solved(bands, prior, plan)

    def challenge(self, holder: Round, rival: Start, prior: MacroPrior, plan: Plan) -> Round:
        """The `rival` on the pixels, light and noise of the `holder`, so that their Z compare."""
        like, lead = holder.fit.macro, leader(holder.models)
        macro = like.with_values(**dict(zip(like.names, prior.mean.tolist(), strict=True)))
        macro = macro.with_values(**{name: rival.macro.value(name) for name in rival.macro.names})

        def with_rival(model: Model) -> Model:
            colour = float(model.restored.max() / lead.restored.max())
            source = replace(rival.source, values=colour * rival.source.values)
            sky = lensed(model.frame, macro, source, 2)
            model = replace(model, arcs=model.frame.blur(sky), restored=model.frame.restored(sky))
            return replace(model, macro=macro, source=source)

        def solved(models: list[Model], plan: Plan) -> Round:
            pairs = zip(models, holder.bands, strict=True)
            return self._solved([Prepared(m, b.fitted, b.light) for m, b in pairs], prior, plan)

        first = solved([with_rival(model) for model in holder.models], plan._replace(chooses=False))
        return solved(first.models, plan)

    def _prepared(self, last: Model, index: int, r_out: float, plan: Plan) -> Prepared:
        frame, light, weights = last.frame, last.light, last.weights
        astray = binary_dilation(frame.significance(last.residual) > NEIGHBOUR, iterations=3)
        neighbours = astray & (frame.distance() > r_out)
        level = np.ones_like(frame.sigma)
        if self.measures_noise[index]:
            noise, lit = last.residual + last.error, binary_dilation(weights > 0, iterations=2)
            empty = frame.usable & ~astray & ~lit
            avoided = astray | lit if empty.sum() > ENOUGH_PIXELS else astray
            frame = with_measured_noise(frame, noise, light, avoided)
            clear = empty & (light.core_error < 0.2 * frame.sigma)
            if frame.correlation.sum() < SMOOTHEST * frame.correlation.max():
                level = uneven_level(noise / frame.sigma, frame.usable, clear)
            if level.max() > 1:
                log.info("the noise is uneven, so σ is raised by up to %.2f times", level.max())
        if plan.chooses:
            light = fit_light(frame, frame.image - last.arcs, light.shape, neighbours)
        # In a dirty image every pixel holds light from all the others, so a mask would hide none.
        hidden = (neighbours | self._unwanted(frame, weights)) & (not frame.interferometer)
        fitted = replace(
            with_core_error(replace(frame, sigma=frame.sigma * level), light),
            image=frame.image - light.model,
            usable=frame.usable & ~hidden,
        )
        freedom = [light.freedom(fitted)]
        if self.frees_psf:
            freedom.append(psf_errors(frame, last.arcs))
        if index:
            freedom.append(offset_errors(last))
        solver = LightSolver(fitted, np.concatenate(freedom), self.device)
        return Prepared(replace(last, frame=frame, light=light), fitted, solver)

    def _solved(self, bands: list[Prepared], prior: MacroPrior | None, plan: Plan) -> Round:
        fits, shapes, macro = [], [], bands[0].model.macro
        for last, fitted, solver in bands:
            plane, sky = self._source_plane(last, fitted.usable, plan)
            mapping = Mapping.of(Likelihood.of(fitted, solver, sky), plane, macro)
            evidence, shape = self._evidence(mapping, last, plan.chooses)
            fits.append(evidence)
            shapes.append(shape)
        fit, converged = Joint(fits), True
        del fits, evidence, mapping  # or the start's matrices would outlive it
        if prior:
            fit, converged = refine(fit, prior, plan.tolerance)
            radii = [each.value("einstein_radius") for each in (macro, fit.macro)]
            converged &= abs(radii[1] / radii[0] - 1) < MOST_DRIFT
        fit = fit.at_best_strength()
        log.info(
            "%s nodes, %s cells, %s: −2 ln Z = %.1f at θ_E = %.3f, t = %.3f",
            *([len(each.source) for each in fit.bands], fit.sizes, shapes, fit.cost),
            *(fit.macro.value("einstein_radius"), fit.macro.value("t")),
        )
        first, *others = (
            Band(replace(last, shape=shape), each, fitted, solver).with_fit(each)
            for (last, fitted, solver), shape, each in zip(bands, shapes, fit.bands, strict=True)
        )
        return Round([first, *map(with_offset, others)], converged)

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
        self, last: Model, fitted: np.ndarray, plan: Plan
    ) -> tuple[SourcePlane, Cells]:
        """And the cells whose rays can reach its mesh."""
        frame, weights, wanted = last.unmasked, last.weights, self.settings.reconstruction
        pixels = Cells.everywhere(frame, 2, self.device)
        beta = pixels.traced(last.macro).mean(1)
        side = max(8, round(plan.share * wanted.nodes))
        mesh = extent.mesh_about(
            beta,
            extent.without_strays(beta, pixels.sums(weights), last.macro),
            side,
            frame.pixel_scale,
            wings=extent.WINGS * frame.pixel_scale * (wanted.kind == "adaptive"),
        )
        if wanted.kind != "adaptive" or self.settings.source_fov:
            mesh = extent.even_mesh(mesh, self.settings.source_fov)
        core = frame.distance(last.macro.centre.cpu().numpy()) < CORE * frame.pixel_scale
        lit = (pixels.image(mesh.covers(beta, 1.5)) > 0) & ~core
        steepness = np.hypot(*np.gradient(last.restored)) / frame.sigma / frame.sum_variance**0.5
        steepness = maximum_filter(steepness, 3)
        limit = max(SMOOTH, np.quantile(steepness[lit], max(0, 1 - MOST_SINGLE / lit.sum())))
        sky = Cells.of(frame, lit, plan.rays, self.device, steepness < limit)
        # Were hidden arcs to count, a lens could gain by squeezing the rest onto fewer nodes.
        weight = sky.sums(weights * fitted) + 1e-3 * weights.max()
        return SourcePlane(mesh, sky.traced(last.macro).mean(1), weight), sky

    def _evidence(self, mapping: Mapping, last: Model, chooses: bool) -> tuple[Evidence, Shape]:
        """Under the last shape of the prior or, if the round `chooses`, the best."""
        mesh, wanted = mapping.plane.mesh, self.settings.reconstruction
        if wanted.kind != "adaptive":
            flat = torch.ones_like(mesh.nodes[:, 0])
            form = PriorForm(wanted.kind, wanted.length, wanted.smoothness, flat)
            return first_evidence(mapping, SourcePrior.of(mesh, form)), Shape()
        brightness = last.source.at(mesh.nodes[:, None])
        core = float(mesh.core.minimum(mesh.limits[1]).prod().sqrt())

        def under(shape: Shape) -> tuple[Evidence, Shape]:
            envelope = envelope_of(mesh, brightness, shape.floor)
            form = PriorForm("matern", shape.cores * core, shape.nu, envelope, shape.floor)
            return first_evidence(mapping, SourcePrior.of(mesh, form)), shape

        best = under(last.shape)
        for options in CHOICES if chooses else ():
            tried = [under(best[1]._replace(**option)) for option in options]
            rival = min(tried, key=lambda pair: pair[0].cost)
            best = rival if rival[0].cost < best[0].cost - TIE else best
        return best
