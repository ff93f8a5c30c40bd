"""A run: the configuration with everything else that decides its jobs, fixed at the start."""

import hashlib
import json
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict

from ringfisher.errors import InputError
from ringfisher.io.readers.catalogue import read_catalogue
from ringfisher.io.readers.files import sha256
from ringfisher.io.readers.picture import read_picture
from ringfisher.io.settings.config import Config
from ringfisher.io.storage.atomic import atomically
from ringfisher.io.storage.format import require_known_format
from ringfisher.io.storage.keys import BOOKKEEPING
from ringfisher.locations import WORKFLOW_ROOT
from ringfisher.model.source.picture import source_picture
from ringfisher.pipeline.code import Code, require_unchanged
from ringfisher.pipeline.outline import Outline, observed_outline, simulated_outline
from ringfisher.pipeline.plausibility import doubts
from ringfisher.pipeline.requests import Site, load_site


class Run(BaseModel):
    """Cluster jobs read this from a file, so editing the configuration cannot disturb them."""

    model_config = ConfigDict(frozen=True)

    config: Config
    site: Site
    checksums: dict[Path, str]
    simulated: Outline | None
    observed: dict[str, Outline]
    catalogues: dict[Path, tuple[int, float]]  # realisations, and haloes in the largest
    picture_pixels: int
    code: Code
    notes: list[str]  # what was made of each file
    doubts: list[str]

    @classmethod
    def check(cls, config: Config, root: Path = WORKFLOW_ROOT) -> "Run":
        """Reads every input, so that a bad one stops the run before any job.

        `root` is the Snakefile's folder.
        """
        _check_output(config.output)
        lenses, picture = config.lenses, config.source.picture
        observed = {n: observed_outline(n, lens) for n, lens in lenses.items() if lens.is_observed}
        simulated = simulated_outline(config) if len(observed) < len(lenses) else None
        outlines = dict.fromkeys(lenses, simulated) | observed if simulated else observed
        notes = [note for each in (simulated, *observed.values()) if each for note in each.notes]
        listed = [each.catalogue for each in config.populations.models.values() if each.catalogue]
        given = read_picture(picture, notes=notes)
        files = set(files_in([config, observed])) - {config.output}
        return cls(
            config=config,
            site=load_site(root),
            checksums={path: sha256(path) for path in sorted(files)},
            simulated=simulated,
            observed=observed,
            catalogues={path: _catalogue_size(path, outlines.values(), notes) for path in listed},
            picture_pixels=2048**2 if given is None else source_picture(picture, given, 1).size,
            code=Code.now(root),
            notes=notes,
            doubts=list(doubts(config, outlines)),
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
    def code_path(self) -> Path:
        return self._path("code", self.code.model_dump_json())

    def _path(self, kind: str, content: str) -> Path:
        name = hashlib.sha256(content.encode()).hexdigest()[:16]
        return self.config.output / BOOKKEEPING / f"{kind}-{name}.json"


def files_in(value: Any) -> Iterator[Path]:
    """Every path within nested lists, dicts and settings."""
    if isinstance(value, Path):
        yield value
    elif isinstance(value, BaseModel | Mapping | list | tuple):
        for item in value if isinstance(value, list | tuple) else dict(value).values():
            yield from files_in(item)


def _catalogue_size(path: Path, outlines: Iterable[Outline], notes: list[str]) -> tuple[int, float]:
    catalogue = read_catalogue(path)
    notes += catalogue.notes
    for redshift in {outline.redshifts.lens for outline in outlines}:
        if elsewhere := int((abs(catalogue.redshift - redshift) > 0.01).sum()):
            raise InputError(
                f"{path} has {elsewhere} haloes away from the lens redshift {redshift:g}, and only "
                "the lens plane is traced. Remove them, or remove the redshift column."
            )
    return catalogue.realizations, float(np.bincount(catalogue.realization, minlength=1).max())


def _check_output(folder: Path) -> None:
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
