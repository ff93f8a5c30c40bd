"""The `posterior` section."""

from typing import Annotated, Any

from pydantic import Field

from ringfisher.io.settings.section import Count, Section


class Posterior(Section):
    """The heading alone switches it on."""

    enabled: bool = True
    # With fewer, nothing could tell whether they had converged.
    chains: Annotated[Count, Field(ge=2, le=64)] = 4
    draws: Annotated[Count, Field(ge=10, le=100_000)] = 100

    @classmethod
    def expand(cls, values: Any) -> Any:
        return {"enabled": values} if isinstance(values, bool | str) else values
