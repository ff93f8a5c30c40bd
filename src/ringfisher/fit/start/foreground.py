"""Telling the lens's light, the noise and the rest apart, before the arcs have a model."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch
from scipy.ndimage import (
    binary_dilation,
    distance_transform_edt,
    gaussian_filter,
    map_coordinates,
    maximum_filter,
    median_filter,
)

from ringfisher.fisher.likelihood import LightSolver
from ringfisher.fit import extent
from ringfisher.fit.noise import with_core_error, with_measured_noise
from ringfisher.fit.segments import Segment, segments_of
from ringfisher.fit.structure import Diffuse, asked_for
from ringfisher.model.data.frame import Frame
from ringfisher.model.data.whitened import Data
from ringfisher.model.light.galaxy import Galaxy, Structure, first_shape, fit_galaxy
from ringfisher.model.light.neighbour import Neighbour
from ringfisher.model.light.unlensed import WING_WIDTHS, Glow, Sky, Wings

# What is left of the lens's light passes for arcs, so they must stand above this share of it too.
LEFT_OVER = 0.01
# In arcsec: the smoothing under which galaxies are compared, and the distance from the stated
# position at which one must be twice as bright to be the likelier lens.
APERTURE, ASTRAY = 0.3, 0.7
# A patch with this share of the galaxy's flux would bend its fit, so the two are fitted together,
# unless it is stretched along the ring by more than this.
LARGE, STRETCHED = 0.12, 1.4
MOST_LARGE = 3
# Of the curvature at the galaxy's peak: the least that a second galaxy of like mass has.
PEAKED = 0.25


@dataclass(frozen=True)
class Foreground:
    frame: Frame  # with the noise's stamp, if that was to be measured
    galaxy: Galaxy  # with only the neighbours that the user names, and any companion
    arcs: np.ndarray  # [y, x] the data less that light
    weights: np.ndarray  # [y, x] how surely each pixel holds light of its own
    segments: list[Segment]  # of that light
    diffuse: list[Diffuse]  # what else has been taken from `arcs`


def likely_centres(frame: Frame, stated: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """The likeliest galaxy's peak; and the peak at the `stated` position, if there is one."""
    image = median_filter(frame.image - np.median(frame.image[frame.usable]), 3) * frame.usable
    smooth, distance = gaussian_filter(image, 1.5), frame.distance(stated)
    peaks = (smooth == maximum_filter(smooth, 3)) & (frame.significance(image) > 3)
    if not peaks.any():
        return stated, None
    # Less the light around, or an arc would have the credit for the galaxy that it lies on.
    inner, outer = (gaussian_filter(image, n * APERTURE / frame.pixel_scale) for n in (1, 3))
    flux = np.maximum(inner - outer, 0.01 * abs(inner))
    score = np.where(peaks, flux / (1 + (distance / ASTRAY) ** 2), -np.inf)
    near = np.where(distance < max(3.5 * frame.resolution, APERTURE), score, -np.inf)
    best, nearest = (frame.theta.reshape(-1, 2)[each.argmax()] for each in (score, near))
    return best, nearest if np.isfinite(near).any() else None


def separate(
    frame: Frame, shape: np.ndarray, device: torch.device, stated: Sequence[Neighbour] = ()
) -> Foreground:
    """From the galaxy's first `shape`, and the neighbours that are `stated`."""
    avoided, large = np.zeros_like(frame.usable), list[Neighbour]()
    image, wings, finer = frame.image, list[Diffuse](), list[Diffuse]()
    for turn in range(3):
        galaxy = fit_galaxy(frame, image, shape, avoided, [*stated, *large])
        shape, left = galaxy.shape, image - galaxy.model
        stated, large = galaxy.neighbours[: len(stated)], galaxy.neighbours[len(stated) :]
        if turn == 1:
            wings, spilt = _wings(
                replace(with_core_error(frame, galaxy), image=left), galaxy, device
            )
            left, image = left - spilt, image - spilt
        clear = replace(with_core_error(frame, galaxy), usable=frame.usable & ~avoided)
        # With no arcs avoided yet, its freedom would take them up. Bright ones may fill the frame.
        if turn and clear.usable.any():
            free = replace(galaxy, neighbours=list(stated))
            light = [Sky(), free, *wings]
            if turn == 2 and galaxy.shows(frame):
                finer = asked_for(
                    replace(clear, image=left), light, [Structure(galaxy), Glow()], device
                )
            left = left - LightSolver(Data.of(clear, device), [*light, *finer]).best(left)
        significance = _significance(frame, left, galaxy)
        avoided = binary_dilation(significance > 2.5, iterations=2)
        if not turn and galaxy.shows(frame):
            found = _large(segments_of(frame, left, significance), galaxy)
            large = [replace(each.neighbour(), size=2 * each.width) for each in found]
            avoided &= ~binary_dilation(sum((s.weights for s in found), 0 * left) > 0, iterations=3)
        if frame.measures_noise and (turn or not large):
            frame = with_measured_noise(frame, left, galaxy, avoided)
    # Whether those are lensed is for the evidence to say.
    arcs, galaxy = sum((n.light for n in large), left), replace(galaxy, neighbours=list(stated))
    significance = _significance(frame, arcs, galaxy)
    segments = segments_of(frame, arcs, significance)
    return Foreground(
        frame, galaxy, arcs, extent.arc_weights(significance), segments, wings + finer
    )


def with_companion(found: Foreground, device: torch.device) -> Iterator[Foreground]:
    """The same if a large patch that is peaked as a galaxy is one, and if there is any such.

    Arcs circle such a pair and not either galaxy, so their outline does not tell them from it.
    """
    galaxy, frame = found.galaxy, found.frame
    large = [each for each in found.segments if each.flux > LARGE * galaxy.own.sum()]
    if not large or not galaxy.shows(frame):
        return
    places = np.array([each.place for each in large])
    peaked = _least_curvatures(frame, found.arcs, places)
    if peaked.max() > PEAKED * _least_curvatures(frame, galaxy.own, galaxy.centre[None])[0]:
        place = places[peaked.argmax()]
        second = Neighbour(np.append(place, [0, 0]), 0.6 * math.dist(place, galaxy.centre))
        yield separate(frame, first_shape(galaxy.centre), device, [*galaxy.neighbours, second])


def _least_curvatures(frame: Frame, light: np.ndarray, places: np.ndarray) -> np.ndarray:
    """[place] how the smoothed `light` falls off in its flattest direction: not along an arc."""
    width, pixels = APERTURE / 2 / frame.pixel_scale, [frame.distance(p).argmin() for p in places]
    yy, xy, xx = (
        gaussian_filter(light * frame.usable, max(width, 1), order).flat[pixels]
        for order in ((2, 0), (1, 1), (0, 2))
    )
    return np.asarray(-(xx + yy) / 2 - np.hypot((xx - yy) / 2, xy))


def _wings(left: Frame, galaxy: Galaxy, device: torch.device) -> tuple[list[Diffuse], np.ndarray]:
    """Those that the image `left` asks for, and their light. What is narrow may be an arc."""
    wings = Wings(~left.usable)
    if not len(wings.images(left)):
        return [], np.zeros_like(left.image)
    step = max(1, round(WING_WIDTHS[0] / left.pixel_scale / 3))
    nearest = distance_transform_edt(~left.usable, return_distances=False, return_indices=True)
    broad = median_filter(gaussian_filter(left.image[*nearest], step / 2)[::step, ::step], 7)
    broad = map_coordinates(broad, np.indices(left.image.shape) / step, order=1, mode="nearest")
    narrow = binary_dilation(left.significance(left.image - broad) > 2.5, iterations=2)
    if not (clear := replace(left, usable=left.usable & ~narrow)).usable.any():
        return [], np.zeros_like(left.image)
    found = asked_for(clear, [Sky(), galaxy], [wings], device)
    solver = LightSolver(Data.of(clear, device), [Sky(), galaxy, *found])
    best = solver.amplitudes(solver.data.whitened(left.image[None]))
    best[: sum(solver.sizes[:2])] = 0
    return found, solver.images(best)[0]


def _large(segments: list[Segment], galaxy: Galaxy) -> list[Segment]:
    least, centre = LARGE * galaxy.own.sum(), galaxy.centre
    return [s for s in segments if s.flux > least and s.stretch(centre) < STRETCHED][:MOST_LARGE]


def _significance(frame: Frame, arcs: np.ndarray, galaxy: Galaxy) -> np.ndarray:
    found = with_core_error(frame, galaxy).significance(arcs)
    return found / np.hypot(1, LEFT_OVER * frame.significance(galaxy.light))
