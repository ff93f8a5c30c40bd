"""A run: the configuration with everything else that decides its jobs, fixed at the start."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pydantic import BaseModel, ConfigDict

from ringfisher.errors import InputError, no_lens_left, no_redshifts
from ringfisher.io.readers.catalogue import read_catalogue
from ringfisher.io.readers.files import sha256
from ringfisher.io.readers.picture import read_picture
from ringfisher.io.readers.subsample import subsample
from ringfisher.io.readers.survey import survey_lenses
from ringfisher.io.settings.config import Config
from ringfisher.io.settings.limits import SurveyLens
from ringfisher.io.storage.atomic import atomically
from ringfisher.io.storage.format import require_known_format
from ringfisher.io.storage.keys import BOOKKEEPING
from ringfisher.locations import WORKFLOW_ROOT
from ringfisher.model.light.picture import source_picture
from ringfisher.pipeline.code import Code, require_unchanged
from ringfisher.pipeline.outline import Outline, observed_outline, simulated_outline
from ringfisher.pipeline.plausibility import doubts
from ringfisher.pipeline.requests import Site, load_site

# The status of a lens in the results that it is left out of.
ONLY_FITTED = "It lacks a redshift, so it is only fitted."
# Lenses that one line names.
MOST_NAMED = 6


class Listed(NamedTuple):
    """Of a catalogue."""

    realizations: int
    haloes: float  # in the largest
    redshifts: list[float]  # the lowest and the highest, if it has any


class Run(BaseModel):
    """Cluster jobs read this from a file, so editing the configuration cannot disturb them."""

    model_config = ConfigDict(frozen=True)

    config: Config
    site: Site
    checksums: dict[Path, str]
    simulated: Outline | None
    observed: dict[str, Outline]
    unusable: dict[str, str]  # why each bad row of the sample has no jobs
    catalogues: dict[Path, Listed]
    survey: dict[str, SurveyLens]  # those that are simulated
    survey_weights: list[float]
    picture_pixels: int
    code: Code
    notes: list[str]  # what was made of each file, but for those of `observed`
    doubts: list[str]

    @classmethod
    def check(cls, config: Config, root: Path = WORKFLOW_ROOT) -> "Run":
        """Reads every input, so that a bad one stops the run before any job.

        `root` is the Snakefile's folder.
        """
        _check_output(config)
        observed, unusable = _observed(config)
        usable = _without(config, unusable)
        lenses, picture = usable.lenses, config.source.picture
        if not lenses:
            raise no_lens_left(unusable)
        simulated = simulated_outline(config) if len(observed) < len(lenses) else None
        outlines = dict.fromkeys(lenses, simulated) | observed if simulated else observed
        if not any(each.redshifts for each in outlines.values()):
            _require_only_fits(config, next(iter(outlines)))
        notes = list(config.sample.notes) if config.sample else []
        notes += simulated.notes if simulated else []
        listed = [each.catalogue for each in config.populations.models.values() if each.catalogue]
        given = read_picture(picture, notes=notes)
        survey = survey_lenses(config.survey, config.seed, notes)
        weights = subsample(survey, config.survey.simulate, config.seed)
        files = set(files_in([usable, observed, simulated])) - {config.output}
        site = load_site(root)
        return cls(
            config=config,
            site=site.for_cuda if config.device == "cuda" else site,
            checksums={path: sha256(path) for path in sorted(files)},
            simulated=simulated,
            observed=observed,
            unusable=unusable,
            catalogues={path: _listed(path, notes) for path in listed},
            survey={name: survey[name] for name in weights},
            survey_weights=list(weights.values()),
            picture_pixels=2048**2 if given is None else source_picture(picture, given, 1).size,
            code=Code.now(root),
            notes=notes,
            doubts=list(doubts(usable, outlines)),
        )

    @classmethod
    def load(cls, path: Path, root: Path = WORKFLOW_ROOT) -> "Run":
        values = json.loads(path.read_bytes())
        require_unchanged(values["code"]["files"], root)
        return cls.model_validate(values)

    def save(self) -> Path:
        text = self.model_dump_json()
        path = self._path("run", text)
        for file, content in ((path, text), (self.code_path, self.code.model_dump_json())):
            if not file.exists():
                with atomically(file) as partial:
                    partial.write_text(content, encoding="utf-8")
        return path

    @property
    def usable(self) -> Config:
        """The configuration with only the lenses that have jobs."""
        return _without(self.config, self.unusable)

    @cached_property
    def only_fitted(self) -> dict[str, str]:
        """The lenses that have no result but their fit, and why."""
        return {name: ONLY_FITTED for name, each in self.observed.items() if not each.redshifts}

    @property
    def fiducial_lens(self) -> str:
        return self.stand_in(self.unusable)

    def stand_in(self, failures: Mapping[str, str]) -> str:
        """The fiducial lens or, if it lacks results, the last that has the most of them."""
        fitted = [name for name in self.config.lenses if name not in failures]
        able = [name for name in fitted if name not in self.only_fitted] or fitted
        return (
            able[-1]
            if able and self.config.fiducial_lens not in able
            else self.config.fiducial_lens
        )

    @property
    def sweeps(self) -> bool:
        return self.config.sweeps and len(self.only_fitted) < len(self.usable.lenses)

    @property
    def redshift_warnings(self) -> list[str]:
        if not (names := list(self.only_fitted)):
            return []
        more = f" and {len(names) - MOST_NAMED} more" * (len(names) > MOST_NAMED)
        return [
            f"only fitted, for want of a redshift of its own: {', '.join(names[:MOST_NAMED])}{more}"
            ". T, maps, forecasts, the search and limits need z_lens and z_source."
        ]

    @property
    def warnings(self) -> list[str]:
        """All that is known before any job."""
        unusable = (left_out(*each) for each in self.unusable.items())
        return [*self.doubts, *self.redshift_warnings, *unusable]

    @property
    def code_path(self) -> Path:
        return self._path("code", self.code.model_dump_json())

    def _path(self, kind: str, content: str) -> Path:
        name = hashlib.sha256(content.encode()).hexdigest()[:16]
        return self.config.output / BOOKKEEPING / f"{kind}-{name}.json"


def left_out(lens: str, reason: str) -> str:
    return f"{lens} has no results: {reason}"


def files_in(value: Any) -> Iterator[Path]:
    """Every path within nested lists, dicts and settings."""
    if isinstance(value, Path):
        yield value
    elif isinstance(value, BaseModel | Mapping | list | tuple):
        for item in value if isinstance(value, list | tuple) else dict(value).values():
            yield from files_in(item)


def _observed(config: Config) -> tuple[dict[str, Outline], dict[str, str]]:
    """Each observed lens's outline or, for a bad row of the sample, why it has none."""
    outlines, unusable = {}, {}
    for name in config.lens_names:
        if name not in config.lenses:
            unusable[name] = config.rows[name]
        elif config.lenses[name].is_observed:
            try:
                outlines[name] = observed_outline(name, config.lenses[name])
            except InputError as error:
                if not config.sample or name not in config.rows:
                    raise
                # With paths as the table has them, so that the reason fits a cell.
                reason = str(error).replace(f"{config.sample.file.parent.resolve()}/", "")
                unusable[name] = " ".join(reason.removeprefix(f"lenses.{name}: ").split())
    return outlines, unusable


def _require_only_fits(config: Config, lens: str) -> None:
    """For a run in which no lens has redshifts."""
    asked = {
        "limits": config.limits.enabled,
        "search": config.search.enabled,
        "subhalos": config.subhalos.masses,
        "forecast": config.forecast.significance,
        "prior.compare": config.prior.compare,
        "sweep": config.sweep,
    }
    for key in filter(asked.get, asked):
        raise no_redshifts(f"`{key}`", f"neither {lens} nor any other lens has both")


def _without(config: Config, unusable: Mapping[str, str]) -> Config:
    lenses = {name: lens for name, lens in config.lenses.items() if name not in unusable}
    return config.model_copy(update={"lenses": lenses, "sample": None})


def _listed(path: Path, notes: list[str]) -> Listed:
    catalogue = read_catalogue(path)
    notes += catalogue.notes
    most = float(np.bincount(catalogue.realization, minlength=1).max())
    z = np.sort(catalogue.redshift[np.isfinite(catalogue.redshift)]).tolist()
    return Listed(catalogue.realizations, most, z[:1] + z[-1:])


def _check_output(config: Config) -> None:
    folder = config.output
    if config.sample and config.sample.file.resolve().parent == folder / "tables":
        raise InputError(f"sample: the run writes to {folder / 'tables'}. Move the table out.")
    try:
        existing = next(path for path in (folder, *folder.parents) if path.exists())
    except OSError as error:
        raise InputError(f"output: {folder}: {error.strerror}. Give another folder.") from None
    if not existing.is_dir():
        raise InputError(f"output: {existing} is a file. Give a folder.")
    for metadata in folder.glob("*.zarr/zarr.json"):
        try:
            attributes: dict[str, Any] = json.loads(metadata.read_bytes())["attributes"]
        except (ValueError, KeyError):
            continue
        if "format_version" in attributes:
            require_known_format(attributes, metadata.parent)
