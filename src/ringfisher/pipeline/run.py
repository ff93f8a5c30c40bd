"""A run: the configuration with everything else that decides its jobs, fixed at the start."""

import hashlib
import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict

from ringfisher.errors import InputError
from ringfisher.io.readers.catalogue import read_catalogue
from ringfisher.io.readers.files import sha256
from ringfisher.io.settings.config import Config
from ringfisher.io.storage.atomic import atomically
from ringfisher.io.storage.format import require_known_format
from ringfisher.locations import PACKAGE
from ringfisher.model.source.picture import source_picture
from ringfisher.pipeline.job import leaves
from ringfisher.pipeline.outline import Outline, observed_outline, simulated_outline
from ringfisher.pipeline.requests import Site, load_site


class Run(BaseModel):
    """Jobs read this from a file, so editing the configuration cannot change a run under way."""

    model_config = ConfigDict(frozen=True)

    config: Config
    site: Site
    checksums: dict[Path, str]
    outlines: dict[str, Outline]
    catalogues: dict[Path, tuple[int, float]]  # realisations, and haloes in the largest
    picture_pixels: int
    science_code: str
    figure_code: str

    @classmethod
    def check(cls, config: Config) -> "Run":
        """Reads every input, so that a bad one stops the run before any job."""
        _check_output(config.output)
        picture_pixels = 2048**2
        simulated = None
        if not all(lens.is_observed for lens in config.lenses.values()):
            simulated = simulated_outline(config)
        outlines = {
            name: simulated if simulated and not lens.is_observed else observed_outline(name, lens)
            for name, lens in config.lenses.items()
        }
        listed = [
            model.catalogue for model in config.populations.models.values() if model.catalogue
        ]
        if isinstance(config.source.image, Path):
            picture_pixels = source_picture(config.source.picture, config.source.image, None).size
        files = set(leaves([config, outlines], Path)) - {config.output}
        not_science = ("pipeline", "cli.py")
        sources = {path: path.relative_to(PACKAGE).parts[0] for path in PACKAGE.rglob("*.py")}
        return cls(
            config=config,
            site=load_site(),
            checksums={path: sha256(path) for path in sorted(files)},
            outlines=outlines,
            catalogues={path: _catalogue_size(path, outlines.values()) for path in listed},
            picture_pixels=picture_pixels,
            science_code=_code_hash([p for p, top in sources.items() if top not in not_science]),
            figure_code=_code_hash([p for p, top in sources.items() if top == "figures"]),
        )

    @classmethod
    def load(cls, path: Path) -> "Run":
        return cls.model_validate(json.loads(path.read_bytes()))

    @property
    def path(self) -> Path:
        name = hashlib.sha256(self.model_dump_json().encode()).hexdigest()[:16]
        return self.config.output / "chunks" / "runs" / f"{name}.json"

    def save(self) -> None:
        with atomically(self.path) as partial:
            partial.write_text(self.model_dump_json(indent=1), encoding="utf-8")


def _catalogue_size(path: Path, outlines: Iterable[Outline]) -> tuple[int, float]:
    catalogue = read_catalogue(path)
    for redshift in {outline.redshifts.lens for outline in outlines}:
        if elsewhere := int((abs(catalogue.redshift - redshift) > 0.01).sum()):
            raise InputError(
                f"{path} has {elsewhere} haloes away from the lens redshift {redshift:g}, and only "
                "the lens plane is traced. Remove them, or remove the redshift column."
            )
    return catalogue.realizations, float(np.bincount(catalogue.realization, minlength=1).max())


def _code_hash(files: list[Path]) -> str:
    """An update can correct a result without changing the version number."""
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(files))).hexdigest()[:16]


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
