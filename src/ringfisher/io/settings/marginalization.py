"""The `prior` and `solver` sections."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ringfisher.io.settings.section import Auto, Count, Positive, Section, Several

PriorKind = Literal["fgl", "tikhonov", "gradient", "curvature", "matern"]
EVIDENCE = "evidence"
Strength = Annotated[
    Annotated[float, Field(ge=1e-12, le=1e15)] | Literal["evidence"],
    Field(union_mode="left_to_right"),
]


class PriorShape(Section):
    """A prior, but for its strength."""

    kind: PriorKind = "fgl"
    length: Positive = 0.1
    smoothness: Annotated[float, Field(ge=0.1, le=10)] = 1.5


class Prior(PriorShape):
    strengths: Annotated[Several[Strength], Field(min_length=1)] = (0.01, 1.0)
    compare: Several[PriorKind] = ()
    # For an observed lens's maps and forecasts: the priors of its `fit`, or those `configured`
    # here. `auto` is the fit's, unless `kind` names another than the paper's.
    observed: Auto[Literal["fit", "configured"]] = None

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if EVIDENCE in self.strengths and len(self.strengths) > 1:
            raise ValueError("give strengths as numbers or as evidence, not both")
        return self

    @property
    def yields_to_fit(self) -> bool:
        return self.observed == "fit" or (self.observed is None and self.kind == "fgl")

    def shape(self, kind: PriorKind) -> PriorShape:
        """With only the settings that `kind` reads, so that the others rerun nothing."""
        if kind == "matern":
            return PriorShape(kind=kind, length=self.length, smoothness=self.smoothness)
        return PriorShape(kind=kind)


class Solver(Section):
    method: Literal["auto", "direct", "cg"] = "auto"
    chunks: Auto[Count] = None
    memory_gb: Positive = 4.0
    tolerance: Annotated[float, Field(ge=1e-14, le=1e-3)] = 1e-8
    max_iterations: Count = 2000
    products: Literal["autodiff", "sparse"] = "autodiff"
    probes: Count = 16

    @property
    def in_use(self) -> "Solver":
        """With only the settings that `method` reads, so that the others rerun nothing."""
        limits = {"memory_gb", "tolerance", "max_iterations"}
        read = {"direct": set(), "auto": limits, "cg": limits | {"products", "probes"}}
        return Solver(**self.model_dump(include={"method", *read[self.method]}))

    @property
    def in_data_space(self) -> "Solver":
        """For all but the modes' transfer function, the one result that the paper's `cg` is for."""
        return self.model_copy(update={"method": self.method.replace("cg", "auto")}).in_use
