"""The `posterior` section."""

from typing import Annotated

from pydantic import Field

from ringfisher.io.settings.section import Count, Heading


class Posterior(Heading):
    # With fewer, nothing could tell whether they had converged.
    chains: Annotated[Count, Field(ge=2, le=64)] = 4
    draws: Annotated[Count, Field(ge=10, le=100_000)] = 100
