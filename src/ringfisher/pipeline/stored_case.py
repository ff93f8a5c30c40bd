"""One lens and source grid as later stages find it: in the chunks of three jobs."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import torch

from ringfisher.fisher.priors import Coupling
from ringfisher.fisher.simulated import LinearProblem, SimulatedFit
from ringfisher.io.settings.marginalization import PriorShape, Solver, Strength
from ringfisher.io.storage.chunks import BadChunkError, Chunk, read_chunk, write_chunk
from ringfisher.model.response.kernels import SourceGrid
from ringfisher.model.response.linearization import Linearization
from ringfisher.model.response.scene import Scene, TracedLens
from ringfisher.pipeline.records import flatten, restore

# A larger K is kept beside the response's chunk, and only until the run succeeds. It is no output
# of a rule: had Snakemake to remake it for one new λ, it would rerun the case's finished chunks.
KEPT_COUPLING_BYTES = 20e6


def stored_coupling(response: Chunk, couplings: list[Coupling]) -> dict[str, Any]:
    """What the response's chunk is to hold of K: all of it, or nothing."""
    content = flatten({"couplings": couplings})
    if sum(getattr(value, "nbytes", 0) for value in content.values()) <= KEPT_COUPLING_BYTES:
        return content
    write_chunk(_coupling_path(response), response.key, content)
    return {}


@dataclass(frozen=True)
class StoredCase:
    rays: Chunk
    picture: Chunk
    response: Chunk
    device: torch.device

    @cached_property
    def problem(self) -> LinearProblem:
        case = restore(Linearization, self._content, self.device, "case")
        return LinearProblem(case, lambda: self.scenes, self._couplings)

    @cached_property
    def scenes(self) -> list[Scene]:
        """Of each band, without its extra nuisance columns, which `problem` has."""
        lenses = restore(list[TracedLens], self.rays.read(), self.device, "traced")
        grids = restore(list[SourceGrid], self._content, self.device, "grids")
        given, truncation = self.picture.read(), self._content["truncation"]
        pictures = [
            given["picture" if "picture" in given else f"scenes.{i}.picture"]
            for i in range(len(grids))
        ]
        parts = zip(lenses, grids, pictures, self.problem.case.bands, strict=True)
        return [Scene(a, grid, picture, truncation, noise) for a, grid, picture, noise in parts]

    @cached_property
    def _content(self) -> dict[str, Any]:
        return self.response.read()

    def _couplings(self) -> list[Coupling]:
        content = self._content
        if "couplings.length" not in content:
            try:
                content = read_chunk(_coupling_path(self.response), self.response.key)
            except BadChunkError:
                prior = PriorShape.model_validate_json(content["prior"])
                couplings = LinearProblem.of(self.scenes, prior).couplings
                stored_coupling(self.response, couplings)
                return couplings
        return restore(list[Coupling], content, self.device, "couplings")


@dataclass(frozen=True)
class MarginalizedCase(StoredCase):
    strength: Strength
    solver: Solver
    evidence: Chunk | None = None

    @cached_property
    def fit(self) -> SimulatedFit:
        strength = self.evidence.read()["strength"] if self.evidence else float(self.strength)
        return SimulatedFit(self.problem, strength, self.solver)


def _coupling_path(response: Chunk) -> Path:
    return response.path.with_name(response.path.name.replace("response", "coupling"))
