"""One round of a fit. It takes its light, noise, meshes and sources' priors from the last one."""

import logging
from dataclasses import replace

import numpy as np
import torch
from scipy.ndimage import binary_dilation, maximum_filter

from ringfisher.errors import InputError
from ringfisher.fisher.likelihood import Likelihood
from ringfisher.fisher.solvers.source_space import Evidence
from ringfisher.fit import extent
from ringfisher.fit.band import Band, Shape, leader
from ringfisher.fit.noise import uneven_level, with_core_error, with_measured_noise, with_shot_noise
from ringfisher.fit.observed import ObservedFit
from ringfisher.fit.refinement import refine
from ringfisher.fit.structure import structure_of
from ringfisher.io.settings.lenses import FitChoices
from ringfisher.model import accuracy
from ringfisher.model.accuracy import Plan
from ringfisher.model.data.cells import Cells
from ringfisher.model.data.frame import Frame
from ringfisher.model.light.galaxy import fit_galaxy
from ringfisher.model.light.mesh import Mesh
from ringfisher.model.light.source import Smoothness, Source, envelope_of
from ringfisher.model.light.unlensed import PsfError, Sky, Unlensed
from ringfisher.model.mass.lens import Lens

log = logging.getLogger(__name__)

# The adaptive prior's choices, each made in turn.
CHOICES = (
    [{"floor": 0.004}],
    [{"cores": 0.35}, *({"nu": 1.5, "cores": cores} for cores in (0.35, 1.0, 3.0))],
)
# In −2 ln Z. Under a flat envelope all floors are alike, and rounding must not choose among them.
TIE = 1e-3
# In σ of the smoothed residuals: light beyond the annulus that is no part of the model.
NEIGHBOUR = 4.0
# With fewer pixels than this away from the arcs, the noise is measured on the arcs as well. That
# is a last resort, since a misfit then counts as noise.
ENOUGH_PIXELS = 400
# In noise that is shared among more pixels than this, the chequered part shows only the resampling.
SMOOTHEST = 4.0
# Of θ_E in one round. A lens that moves more depends on the mesh and the light that it was given.
MOST_DRIFT = 0.05

Pixels = tuple[Frame, list[Unlensed]]  # the first two fields of a `Likelihood`


def fit_round(
    last: list[Band], choices: FitChoices, plan: Plan, frees_psf: bool = False
) -> ObservedFit:
    """If it `frees_psf`, the arcs may change as an error of the PSF would change them."""
    r_out, bands, pixels = annulus(leader(last), choices)[1], [], []
    for index, band in enumerate(each.aligned() for each in last):
        measured, fitted = _measured(band, choices, r_out, plan)
        light = [Sky(), measured.galaxy, *[PsfError(band.arcs)] * frees_psf]
        light += structure_of(measured, fitted, light)
        bands.append(measured)
        pixels.append((fitted, [*light, band.misalignment()] if index else light))
    return solved(bands, pixels, choices, plan)


def solved(bands: list[Band], pixels: list[Pixels], choices: FitChoices, plan: Plan) -> ObservedFit:
    """On pixels that are given, so that the evidence of two lenses compares."""
    pairs = [_evidence(band, own, choices, plan) for band, own in zip(bands, pixels, strict=True)]
    fit = ObservedFit([evidence for evidence, _ in pairs], [band for _, band in pairs], choices)
    del pairs  # or the start's matrices would outlive it
    if plan.tolerance is not None:
        fit = refine(fit, plan.tolerance)
        if drifted(bands[0].lens, fit.lens):
            fit = replace(fit, converged=False)
    fit = fit.each(Evidence.at_best_strengths)
    log.info(
        "%s nodes, %s cells, %s: −2 ln Z = %.1f at θ_E = %.3f",
        *([band.mapping.sizes for band in fit.evidence], fit.solver.sizes),
        *([b.shapes for b in fit.before], -2 * fit.log_evidence, fit.lens.einstein_radius),
    )
    return fit


def drifted(before: Lens, after: Lens) -> bool:
    return not abs(after.einstein_radius / before.einstein_radius - 1) < MOST_DRIFT


def annulus(band: Band, choices: FitChoices) -> tuple[float, float]:
    """Its radii, in arcsec."""
    frame, weights, wanted = band.frame, band.weights(), choices.annulus
    if np.count_nonzero(weights * frame.usable) < 10:
        raise InputError(extent.NO_ARCS)
    r_in, r_out = extent.annulus_radii(frame, weights, band.lens.einstein_radius)
    radii, r = (wanted.r_in or r_in, wanted.r_out or r_out), frame.distance()
    if not (weights * frame.usable)[(r >= radii[0]) & (r <= radii[1])].any():
        raise InputError(
            f"The annulus from {radii[0]:g}″ to {radii[1]:g}″ misses the arcs, which lie "
            f"between {r_in:g}″ and {r_out:g}″. Change the lens's annulus, or leave it out."
        )
    return radii


def _measured(last: Band, choices: FitChoices, r_out: float, plan: Plan) -> tuple[Band, Frame]:
    """With its noise and its galaxy found again; and the frame that is to be fitted."""
    frame, galaxy, r = last.frame, last.galaxy, last.frame.distance()
    astray = binary_dilation(frame.significance(last.residual) > NEIGHBOUR, iterations=3)
    lit, level = binary_dilation(last.weights() > 0, iterations=2), np.ones_like(frame.sigma)
    beyond = astray & (r > r_out)
    if frame.measures_noise:
        noise, empty = last.residual + last.error, frame.usable & ~astray & ~lit
        avoided = astray | lit if empty.sum() > ENOUGH_PIXELS else astray
        frame = with_measured_noise(frame, noise, galaxy, avoided)
        frame = with_shot_noise(frame, noise, galaxy, last.arcs)
        if np.any(frame.shot) or np.any(last.frame.shot):
            frame = with_measured_noise(frame, noise, galaxy, avoided)
        if frame.correlation.sum() < SMOOTHEST * frame.correlation.max():
            clear = empty & (galaxy.core_error < 0.2 * frame.sigma)
            level = uneven_level(noise / frame.sigma, frame.usable, clear)
        if level.max() > 1:
            log.info("the noise is uneven, so σ is raised by up to %.2f times", level.max())
    if plan.chooses:
        galaxy = fit_galaxy(frame, frame.image - last.arcs, galaxy.shape, beyond, galaxy.neighbours)
    # Beyond the user's annulus only the arcs are left out, and the rest still shows the light.
    outside = (r < (choices.annulus.r_in or 0)) | (r > (choices.annulus.r_out or np.inf))
    # In a dirty image every pixel holds light from all the others, so a mask would hide none.
    hidden = (beyond | (outside & lit)) & (not frame.interferometer)
    fitted = with_core_error(replace(frame, sigma=frame.sigma * level), galaxy)
    fitted = replace(fitted, image=frame.image - galaxy.model, usable=frame.usable & ~hidden)
    return replace(last, frame=frame, galaxy=galaxy), fitted


def _meshes_and_cells(band: Band, choices: FitChoices, plan: Plan) -> tuple[list[Mesh], Cells]:
    """Each source's mesh, and the cells whose rays can reach any."""
    frame, wanted, meshes = band.unmasked, choices.reconstruction, []
    pixels = Cells.pixels(frame, band.device)
    beta, side = band.lens.trace(pixels.rays).mean(1), max(8, round(plan.share * wanted.nodes))
    wings = accuracy.WINGS * frame.resolution * (wanted.kind == "adaptive")
    for arcs in band.lensed:
        if not (seen := band.weights(arcs)).any():
            raise InputError(extent.NO_ARCS)
        weights = extent.without_strays(beta, pixels.sums(seen), band.lens)
        mesh = extent.mesh_about(beta, weights, side, frame.pixel_scale, wings=wings)
        even = wanted.kind != "adaptive" or choices.source_fov
        meshes.append(extent.even_mesh(mesh, choices.source_fov) if even else mesh)
    covered = torch.stack([mesh.covers(beta, 1.5) for mesh in meshes]).any(0)
    core = frame.distance(band.lens.centre) < accuracy.CORE * frame.resolution
    lit = (pixels.layers(covered)[0] > 0) & ~core
    steepness = np.hypot(*np.gradient(band.restored)) / frame.sigma / frame.sum_variance**0.5
    steepness = maximum_filter(steepness, 3)
    shares = 1 - np.array([accuracy.MOST_SINGLE, accuracy.MOST_SPLIT]) / lit.sum()
    limits = np.quantile(steepness[lit], shares.clip(min=0))
    smooth, sharp = np.maximum([accuracy.SMOOTH, accuracy.SHARP], limits)
    return meshes, Cells.of(
        frame, lit, plan.rays, band.device, steepness < smooth, steepness > sharp
    )


def _evidence(band: Band, pixels: Pixels, choices: FitChoices, plan: Plan) -> tuple[Evidence, Band]:
    """Under the last shape of each prior or, if the round `chooses`, the best."""
    (meshes, cells), wanted = _meshes_and_cells(band, choices, plan), choices.reconstruction
    anchor = band.lens.trace(cells.rays).mean(1)

    def source(index: int, shape: Shape) -> Source:
        mesh, arcs = meshes[index], band.lensed[index]
        # Were hidden arcs to count, a lens could gain by squeezing the rest onto fewer nodes.
        weights = band.weights(arcs)
        weight = cells.sums(weights * pixels[0].usable) + 1e-3 * weights.max()
        if wanted.kind != "adaptive":
            smoothness = Smoothness(mesh, wanted.kind, wanted.length, wanted.smoothness)
            return Source(anchor, weight, smoothness, torch.ones_like(mesh.nodes[:, 0]))
        length = shape.cores * float(mesh.core.minimum(mesh.limits[1]).prod().sqrt())
        envelope = envelope_of(mesh, arcs.source.at(mesh.nodes[:, None]), shape.floor)
        smoothness = Smoothness(mesh, "matern", length, shape.nu)
        return Source(anchor, weight, smoothness, envelope, shape.floor)

    shapes = list(band.shapes)
    sources = [source(*each) for each in enumerate(shapes)]
    best = Evidence(Likelihood(*pixels, cells), sources, band.lens).at_best_strengths(afresh=True)
    for index in range(len(shapes) if plan.chooses and wanted.kind == "adaptive" else 0):
        for options in CHOICES:
            for shape in [replace(shapes[index], **option) for option in options]:
                sources = [
                    source(i, shape) if i == index else s for i, s in enumerate(best.sources)
                ]
                rival = best.with_priors(sources).at_best_strengths(afresh=True)
                if rival.cost < best.cost - TIE:
                    best, shapes[index] = rival, shape
    return best, replace(band, shapes=shapes)
