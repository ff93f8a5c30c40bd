"""A run: the configuration with everything else that decides its jobs, fixed at the start."""

import hashlib
import json
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict

from ringfisher.errors import InputError
from ringfisher.experiment.picture import source_picture
from ringfisher.inputs.checksum import sha256
from ringfisher.inputs.config import Config
from ringfisher.inputs.site import Site, load_site
from ringfisher.locations import PACKAGE
from ringfisher.storage.atomic import atomically
from ringfisher.storage.format import require_known_format
from ringfisher.workflow.job import leaves


class Run(BaseModel):
    """Jobs read this from a file, so editing the configuration cannot change a run under way."""

    model_config = ConfigDict(frozen=True)

    config: Config
    site: Site
    checksums: dict[Path, str]
    picture_pixels: int
    science_code: str
    figure_code: str

    @classmethod
    def check(cls, config: Config) -> "Run":
        """Reads every input, so that a bad one stops the run before any job."""
        _check_output(config.output)
        picture_pixels = 2048**2
        if isinstance(config.source.image, Path):
            picture_pixels = source_picture(config.source.picture, config.source.image, None).size
        files = set(leaves(config, Path)) - {config.output}
        not_science = ("figures", "cluster", "cli.py")
        sources = {path: path.relative_to(PACKAGE).parts[0] for path in PACKAGE.rglob("*.py")}
        return cls(
            config=config,
            site=load_site(),
            checksums={path: sha256(path) for path in sorted(files)},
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


def _code_hash(files: list[Path]) -> str:
    """An update can correct a result without changing the version number."""
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(files))).hexdigest()[:16]


def _check_output(folder: Path) -> None:
    existing = next(path for path in (folder, *folder.parents) if path.exists())
    if not existing.is_dir():
        raise InputError(f"output: {existing} is a file. Give a folder.")
    for metadata in folder.glob("*.zarr/zarr.json"):
        try:
            attributes: dict[str, Any] = json.loads(metadata.read_bytes())["attributes"]
        except (ValueError, KeyError):
            continue
        if "format_version" in attributes:
            require_known_format(attributes, metadata.parent)
