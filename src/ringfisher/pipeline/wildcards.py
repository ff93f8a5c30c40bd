"""What the wildcards of a path stand for."""

import hashlib
import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ringfisher.errors import InputError
from ringfisher.io.readers.catalogue import SAME_PLANE
from ringfisher.io.settings.geometry import OwnRedshifts, Redshifts
from ringfisher.io.settings.haloes import Draw, Sky
from ringfisher.io.settings.instrument import REAL_NOISE_TRUNCATION
from ringfisher.io.settings.lenses import Lens
from ringfisher.io.settings.limits import SurveyLens
from ringfisher.io.settings.marginalization import EVIDENCE, Strength
from ringfisher.io.settings.section import nearest
from ringfisher.pipeline.costs import Size
from ringfisher.pipeline.outline import BandOutline, Outline
from ringfisher.pipeline.run import Run

SAFE = r"[A-Za-z0-9][A-Za-z0-9_.+-]*"
# The `owner` of the basis and the populations that all simulated lenses share.
SHARED = "_shared"
# Realisations of a population that one job draws.
REALIZATIONS_PER_JOB = 50
# Of a survey, the lenses that share a job and so its start.
LENSES_PER_JOB = 15
# That it takes to count haloes along the line of sight.
COUNTED_PLANES = 6
# Roughly, of one lens's images in the stores.
FIT_MB = 16.0


def slugs(names: Iterable[str]) -> dict[str, str]:
    """Each name by its form in a path: itself, or a slug and a hash where that would be unsafe."""
    names = list(names)
    # macOS takes names that differ only in case for one file.
    folded = Counter(name.lower() for name in names)

    def slug(name: str) -> str:
        if re.fullmatch(SAFE, name) and folded[name.lower()] == 1:
            return name
        stem = re.sub(r"[^A-Za-z0-9]+", "-", name)[:40].strip("-") or "x"
        return f"{stem}-{hashlib.sha256(name.encode()).hexdigest()[:10]}"

    return {slug(name): name for name in names}


def strength_labels(strengths: Iterable[Strength]) -> dict[str, Strength]:
    """As %g, or with all digits for any two that would then be alike."""
    short = {s: s if s == EVIDENCE else f"{s:g}" for s in strengths}
    alike = Counter(short.values())
    return {str(text if alike[text] == 1 else s): s for s, text in short.items()}


def survey_batches(run: Run) -> dict[str, list[tuple[int, str, SurveyLens]]]:
    """For each value of the wildcard `batch`: each lens's place, name and settings."""
    lenses = [(place, *each) for place, each in enumerate(run.survey.items())]
    starts = range(0, len(lenses), LENSES_PER_JOB)
    return {str(i + 1): lenses[start : start + LENSES_PER_JOB] for i, start in enumerate(starts)}


def look_up(kind: str, label: str, known: Mapping[str, Any]) -> Any:
    if label not in known:
        hint = nearest(label, list(known)[:1000])[:300]
        raise InputError(f"A target names the {kind} '{label}', which this run lacks. {hint}")
    return known[label]


@dataclass(frozen=True)
class LensOfRun:
    run: Run
    slug: str
    name: str

    @property
    def observed(self) -> bool:
        return self.name in self.run.observed

    @property
    def owner(self) -> str:
        return self.slug if self.observed else SHARED

    @property
    def outline(self) -> Outline:
        outline = self.run.observed.get(self.name, self.run.simulated)
        assert outline
        return outline

    @property
    def redshifts(self) -> Redshifts:
        assert self.outline.redshifts
        return self.outline.redshifts

    @property
    def known_redshifts(self) -> OwnRedshifts:
        known = self.outline.redshifts or self.run.config.lenses[self.name].redshifts
        return OwnRedshifts(**dict(known or {}))

    @property
    def truncation(self) -> float:
        least = REAL_NOISE_TRUNCATION if self.observed else 0
        return max(self.run.config.detector.kernel_truncation, least)

    @property
    def member(self) -> dict[str, Any]:
        """As `gathering.Member` has it."""
        names = {"name": self.name, "lens": self.slug, "owner": self.owner}
        geometry = {"pixel_scale": self.outline.pixel_scale, "redshifts": self.outline.redshifts}
        return names | geometry | {"cosmology": self.run.config.cosmology}

    @property
    def sky(self) -> Sky:
        config = self.run.config
        haloes = config.haloes.settled(as_in_the_paper=not self.observed)
        return Sky(cosmology=config.cosmology, redshifts=self.redshifts, haloes=haloes)

    def draw(self, model: str) -> Draw:
        config = self.run.config
        return Draw(
            name=model,
            model=config.populations.models[model],
            field=self.outline.field,
            seed=config.seed,
            **dict(self.sky),
        )

    @property
    def has_haloes_off_plane(self) -> bool:
        z, run = self.redshifts.lens, self.run
        listed = (abs(end - z) > SAME_PLANE for c in run.catalogues.values() for end in c.redshifts)
        return any(listed) or any(m.line_of_sight for m in run.config.populations.models.values())

    def haloes(self, model: str) -> tuple[int, float]:
        """The model's number of realisations, and roughly how many haloes each has."""
        populations = self.run.config.populations
        if file := populations.models[model].catalogue:
            return self.run.catalogues[file][:2]
        field, z_source = self.outline.field, self.redshifts.source
        return populations.realizations, populations.models[model].rough_count(field, z_source)

    def batches(self, model: str) -> dict[str, tuple[int, int]]:
        """The span of realisations for each value of the wildcard `batch`."""
        total, step = self.haloes(model)[0], REALIZATIONS_PER_JOB
        return {str(i // step + 1): (i, min(i + step, total)) for i in range(0, total, step)}

    @property
    def map_size(self) -> tuple[int, int]:
        """The positions of the subhalo maps, in all their planes, and the masses."""
        wanted, outline = self.run.config.subhalos, self.outline
        step = wanted.pixel_scale or outline.pixel_scale
        side = wanted.pixels or round(outline.frame * outline.pixel_scale / step)
        planes = 1 + len(wanted.redshifts) + COUNTED_PLANES * self.has_haloes_off_plane
        return planes * side**2, len(wanted.masses)

    @property
    def stored_mb(self) -> float:
        """Roughly, of this lens in all the stores."""
        config, size = self.run.config, self.size
        if not self.outline.redshifts:
            return FIT_MB
        cases = len(config.source.resolutions) * len(config.prior.strengths)
        drawn = sum(self.haloes(model)[0] for model in config.populations.models)
        return FIT_MB + 8e-6 * (size.modes * (4 * cases + drawn) + 3 * math.prod(self.map_size))

    @property
    def to_fit(self) -> Lens:
        """Without what the fit does not read, so that redshifts can be added later for nothing."""
        lens = self.run.config.lenses[self.name]
        radii = lens.annulus.model_copy(update={"m_max": None, "n_max": None})
        # Those of a COOLEST file are checked as it is read, and may need the user's in their place.
        redshifts = lens.redshifts if lens.coolest else None
        return lens.model_copy(update={"annulus": radii, "redshifts": redshifts})

    @property
    def basis(self) -> dict[str, Any]:
        """An observed lens's radii, and any order that it leaves open, follow from its fit."""
        config, size = self.run.config, self.size
        if self.observed:
            own = config.lenses[self.name].annulus
            return {"m_max": own.m_max, "n_max": own.n_max, "radii": None}
        radii = config.annulus.r_in, config.annulus.r_out
        return {"m_max": size.m_max, "n_max": size.n_max, "radii": radii}

    @cached_property
    def size(self) -> Size:
        return Size.of_bands([self._size(band) for band in self.outline.bands])

    def _size(self, band: BandOutline) -> Size:
        config, annulus, s = self.run.config, self.outline.annulus, band.supersampling
        height, width = (n + s - 1 for n in band.psf_shape)
        if band.correlated:
            height, width = height + 3 * s, width + 6 * s  # whitening reads so many neighbours
        margin = (max(height, width) / s - 1) * band.pixel_scale
        cells = round(band.pixels * s**2 * (1 + 1.3 * margin / (annulus.r_out - annulus.r_in)))
        per_cell = math.ceil(config.detector.subsamples / s) ** 2
        reached = min(height * width, (15 * s) ** 2 + height * width // s**2)
        m_max, n_max = annulus.orders(self.outline.pixel_scale)
        return Size(
            pixels=band.pixels,
            cells=cells,
            rays=cells * per_cell,
            frame_rays=(band.frame * s + height) ** 2 * per_cell,
            frame=band.frame**2,
            blur=band.pixels * (band.pixels if band.dirty else reached),
            m_max=m_max,
            n_max=n_max,
            truncation=self.truncation,
            picture=self.run.picture_pixels,
            prior=config.prior.kind,
            dirty=band.dirty,
        )
