"""From the chunks of some lenses to each one's part of a store."""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ringfisher.io.settings.geometry import Redshifts
from ringfisher.io.settings.section import Section
from ringfisher.io.storage.chunks import Chunk
from ringfisher.io.storage.stores import write_lenses, write_store
from ringfisher.io.storage.variables import dataset, mode_coordinates
from ringfisher.model.cosmology import kpc_per_arcsec

Values = dict[str, Any]
_scale = lru_cache(kpc_per_arcsec)


class Member(Section):
    """A lens of a store. `lens` and `owner` are its wildcards."""

    name: str
    lens: str
    owner: str
    pixel_scale: float
    cosmology: str
    redshifts: Redshifts | None


@dataclass(frozen=True)
class Members:
    lenses: list[Member]
    chunks: list[Chunk]
    # A lens's first gives its modes, or only its annulus. Any other is one that may have failed.
    basis: list[Chunk]

    def dataset(
        self, store: str, lens: Member, combine: Callable[[list[Chunk]], Values]
    ) -> xr.Dataset:
        basis = self._bases_of(lens)[0].read()
        labels: Values = {name: basis[name] for name in ("r_in", "r_out") if name in basis}
        if "k" in basis and lens.redshifts:
            labels |= mode_coordinates(basis, _scale(lens.cosmology, lens.redshifts.lens))
        labels |= {"k_nyquist": math.pi / lens.pixel_scale, "xy": ["x", "y"]}
        return dataset(store, labels | combine(self._of[lens.lens] or self._of[lens.owner]))

    @cached_property
    def failures(self) -> dict[str, str]:
        """By name, the lenses that could not be fitted. Every chunk of one says why."""
        reasons = ((lens.name, c.failure()) for lens in self.lenses for c in self._bases_of(lens))
        return {name: reason for name, reason in reasons if reason}

    def _bases_of(self, lens: Member) -> list[Chunk]:
        return self._bases[lens.lens] or self._bases[lens.owner]

    @cached_property
    def _bases(self) -> dict[str, list[Chunk]]:
        return _by_owner(self.basis)

    @cached_property
    def _of(self) -> dict[str, list[Chunk]]:
        return _by_owner(self.chunks)


@dataclass(frozen=True)
class Destination:
    configuration: Values  # the sections that the store depends on
    input_checksums: dict[str, str]
    devices: list[str]
    outputs: list[Path]

    @property
    def path(self) -> Path:
        return self.outputs[0].parent

    @property
    def provenance(self) -> Values:
        return {n: getattr(self, n) for n in ("configuration", "input_checksums", "devices")}

    def write_whole(self, values: Values) -> None:
        """For a store of all the lenses together."""
        write_store(self.path, [dataset(self.path.stem, values)], self.provenance)


@dataclass(frozen=True)
class Gathering(Members, Destination):
    def write(self, combine: Callable[[list[Chunk]], Values], shared: bool = False) -> None:
        """`combine` gives one lens's variables. A `shared` store has no lens dimension."""
        members = {lens.name: lens for lens in self.lenses if lens.name not in self.failures}

        def part(name: str) -> xr.Dataset:
            return self.dataset(self.path.stem, members[name], combine)

        if shared:
            write_store(self.path, map(part, members), self.provenance)
        else:
            provenance = self.provenance | {"failures": self.failures}
            write_lenses(self.path, list(members), part, provenance)


def _by_owner(chunks: list[Chunk]) -> dict[str, list[Chunk]]:
    found = defaultdict(list)
    for chunk in chunks:
        found[chunk.wildcards.get("lens") or chunk.wildcards["owner"]].append(chunk)
    return found


def merged(chunks: list[Chunk]) -> Values:
    """For a store whose chunks already hold its variables."""
    return {name: value for chunk in chunks for name, value in chunk.read().items()}


def grouped(chunks: list[Chunk], *wildcards: str) -> list[list[Values]]:
    """The contents of each run of chunks that share the `wildcards`."""
    runs = groupby(chunks, lambda chunk: [chunk.wildcards[name] for name in wildcards])
    return [[chunk.read() for chunk in run] for _, run in runs]


def joined(contents: list[Values], name: str) -> np.ndarray:
    return np.concatenate([content[name] for content in contents])
