"""What is known of one band, in pictures: what one round of a fit hands to the next."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch

from ringfisher.fisher.solvers.source_space import Evidence
from ringfisher.fit import extent
from ringfisher.fit.noise import with_core_error
from ringfisher.model.data.frame import Frame
from ringfisher.model.light.arcs import Arcs
from ringfisher.model.light.galaxy import Galaxy, fit_galaxy
from ringfisher.model.light.mesh import SplineSource
from ringfisher.model.light.neighbour import Neighbour
from ringfisher.model.light.unlensed import Misalignment
from ringfisher.model.mass.lens import Lens

# In pixels: the width of the prior on a band's offset from the first band, and the most that one
# round's linear estimate of it is trusted.
OFFSET, LONGEST_OFFSET = 0.5, 1.0
STEP = 1e-3


@dataclass(frozen=True)
class Shape:
    """Of an adaptive prior: the Matérn ν, its length in cores of the mesh, the envelope's floor."""

    nu: float = 0.5
    cores: float = 1.0
    floor: float = 0.02


@dataclass(frozen=True)
class Band:
    """Images are [y, x]."""

    frame: Frame
    lens: Lens
    galaxy: Galaxy
    foreground: np.ndarray  # all unlensed light
    lensed: list[Arcs]  # of each source
    shapes: list[Shape]  # of each one's prior
    # A draw of this model's own error. With it, the residuals hold the noise that was fitted too.
    error: np.ndarray | float = 0.0
    # In σ, the leading band's arcs, which this band may be too faint to show; None in that band.
    guide: np.ndarray | None = None
    offset: tuple[float, float] = (0.0, 0.0)  # arcsec, by which the frame has yet to be moved

    @classmethod
    def first(
        cls,
        frame: Frame,
        lens: Lens,
        sources: list[SplineSource],
        shape: np.ndarray,
        rays: int = 2,
        neighbours: Sequence[Neighbour] = (),
    ) -> "Band":
        """`shape` starts the galaxy's."""
        lensed = [Arcs.drawn(frame, lens, source, rays) for source in sources]
        arcs = np.sum([each.image for each in lensed], axis=0)
        galaxy = fit_galaxy(frame, frame.image - arcs, shape, arcs > 5 * frame.sigma, neighbours)
        return cls(frame, lens, galaxy, galaxy.model, lensed, [Shape()] * len(lensed))

    @property
    def device(self) -> torch.device:
        return self.lensed[0].source.values.device

    @property
    def arcs(self) -> np.ndarray:
        return np.sum([each.image for each in self.lensed], axis=0)

    @property
    def restored(self) -> np.ndarray:
        return np.sum([each.restored for each in self.lensed], axis=0)

    @property
    def residual(self) -> np.ndarray:
        return self.frame.image - self.foreground - self.arcs

    @cached_property
    def unmasked(self) -> Frame:
        """With the usual noise in the pixels that are masked."""
        frame = with_core_error(self.frame, self.galaxy)
        sigma = np.where(frame.usable, frame.sigma, np.median(frame.sigma[frame.usable]))
        return replace(frame, sigma=sigma, usable=np.ones_like(frame.usable))

    def weights(self, source: Arcs | None = None) -> np.ndarray:
        """Of the modelled arcs, or of one source's, where they are masked too."""
        own = self.unmasked.significance((source or self).restored)
        return extent.arc_weights(own if self.guide is None else np.maximum(own, self.guide))

    def misalignment(self) -> Misalignment:
        frames = (self.frame.shifted(*s) for s in STEP * self.frame.pixel_scale * np.eye(3)[:, 1:])
        drawn = [[Arcs.drawn(f, self.lens, a.source, 2).image for a in self.lensed] for f in frames]
        here, *moved = np.sum(drawn, axis=1)
        return Misalignment((np.array(moved) - here) * OFFSET / STEP)

    def solved(self, fit: Evidence) -> "Band":
        """With the lens and the light of `fit`, which is on its pixels."""
        likelihood, frame, rng = fit.likelihood, self.frame, np.random.default_rng(0)
        light, cells = likelihood.solver, likelihood.cells
        each = torch.block_diag(*fit.amplitudes[:, None].split(fit.mapping.sizes))
        skies = zip(fit.pictures, fit.mapping(each).T, strict=True)
        band = replace(self, lensed=[Arcs.in_cells(frame, p, cells, sky) for p, sky in skies])
        error = frame.seen(cells.layers(fit.mapping(fit.scatter(rng, 1))[:, 0]))
        images = np.array([likelihood.frame.image - band.arcs, -error])
        best = light.amplitudes(light.data.whitened(images))
        best[:, 1] += light.spread @ best.new_tensor(rng.standard_normal(len(best)))
        taken, scatter = light.images(best)
        pixels = np.zeros(2)
        for part, own in zip(likelihood.light, best[:, 0].split(light.sizes), strict=True):
            if isinstance(part, Misalignment):
                pixels = (OFFSET * own.cpu().numpy()).clip(-LONGEST_OFFSET, LONGEST_OFFSET)
        return replace(
            band,
            lens=fit.lens,
            foreground=self.galaxy.model + taken,
            error=error + scatter,
            offset=tuple((pixels * frame.pixel_scale).tolist()),
        )

    def aligned(self) -> "Band":
        """With its frame moved by `offset`, under the same sky."""
        frame, galaxy = self.frame.shifted(*self.offset), self.galaxy.shifted(*self.offset)
        return replace(self, frame=frame, galaxy=galaxy, offset=(0.0, 0.0))

    def shifted(self, x: float, y: float) -> "Band":
        """With the sky and the frame both moved by so many arcsec."""
        lensed = [replace(each, source=each.source.shifted(x, y)) for each in self.lensed]
        return replace(self, lens=self.lens.shifted(x, y), lensed=lensed, offset=(x, y)).aligned()


def leader(bands: list[Band]) -> Band:
    """The band in which the lens was found. Its arcs set the annulus."""
    return next(band for band in bands if band.guide is None)
