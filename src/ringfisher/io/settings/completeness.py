"""The `completeness` section."""

from typing import Annotated

from pydantic import Field

from ringfisher.io.settings.section import Count, Heading


class Completeness(Heading):
    haloes: Annotated[Count, Field(ge=2, le=1000)] = 16
