"""One lens and source grid as later stages find it: in the chunks of three jobs."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import torch

from ringfisher.fisher.marginalization import LinearProblem, Marginalization
from ringfisher.fisher.priors import Coupling
from ringfisher.io.settings.marginalization import PriorShape, Solver, Strength
from ringfisher.io.storage.chunks import BadChunkError, Chunk, read_chunk, write_chunk
from ringfisher.model.response.kernels import SourceGrid
from ringfisher.model.response.linearization import Linearization
from ringfisher.model.response.scene import Scene, TracedLens
from ringfisher.model.scenes import known_scene
from ringfisher.pipeline.records import flatten, restore

# A larger K is kept beside the response's chunk, and only until the run succeeds. It is no output
# of a rule: had Snakemake to remake it for one new λ, it would rerun the case's finished chunks.
KEPT_COUPLING_BYTES = 20e6


def stored_coupling(response: Chunk, coupling: Coupling) -> dict[str, Any]:
    """What the response's chunk is to hold of K: all of it, or nothing."""
    content = flatten({"coupling": coupling})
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
        return LinearProblem(case, lambda: self.scene, self._coupling)

    @cached_property
    def scene(self) -> Scene:
        """Without its extra nuisance columns, which `problem` has."""
        lens = restore(TracedLens, self.rays.read(), self.device, "traced")
        grid, given = restore(SourceGrid, self._content, self.device, "grid"), self.picture.read()
        picture = given["picture"] if "picture" in given else given["fitted.picture"]
        case, truncation = self.problem.case, self._content["truncation"]
        return known_scene(lens, picture, grid, truncation, case.sigma, case.correlation)

    @cached_property
    def _content(self) -> dict[str, Any]:
        return self.response.read()

    def _coupling(self) -> Coupling:
        content = self._content
        if "coupling.gamma" not in content:
            try:
                content = read_chunk(_coupling_path(self.response), self.response.key)
            except BadChunkError:
                prior = PriorShape.model_validate_json(content["prior"])
                coupling = LinearProblem.of(self.scene, prior).coupling
                stored_coupling(self.response, coupling)
                return coupling
        return restore(Coupling, content, self.device, "coupling")


@dataclass(frozen=True)
class MarginalizedCase(StoredCase):
    strength: Strength
    solver: Solver
    evidence: Chunk | None = None

    @cached_property
    def marginalization(self) -> Marginalization:
        strength = self.evidence.read()["strength"] if self.evidence else float(self.strength)
        return Marginalization(self.problem, strength, self.solver)


def _coupling_path(response: Chunk) -> Path:
    return response.path.with_name(response.path.name.replace("response", "coupling"))
