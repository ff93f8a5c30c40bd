"""The `search` section."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from ringfisher.io.settings.section import Auto, Count, Heading, Section, Several

Profile = Literal["nfw", "truncated_nfw", "pseudo_jaffe"]


class InjectedHalo(Section):
    """An NFW halo, in arcsec from the middle of the image, and its M200 in M☉."""

    x: float
    y: float
    mass: Annotated[float, Field(ge=1e3, le=1e14)]
    concentration: Auto[Annotated[float, Field(ge=1, le=1e4)]] = None
    redshift: Auto[Annotated[float, Field(ge=1e-3)]] = None  # x and y are where it is seen


class Search(Heading):
    false_alarm_rate: Annotated[float, Field(ge=1e-6, le=0.5)] = 0.01
    scale_radii: Annotated[
        Several[Annotated[float, Field(ge=1e-4, le=10)]],
        Field(min_length=1, max_length=10),
        AfterValidator(lambda radii: tuple(sorted(radii))),
    ] = (0.03, 0.12, 0.5)
    profiles: Annotated[Several[Profile], Field(min_length=1)] = ("nfw", "pseudo_jaffe")
    most_detections: Annotated[Count, Field(le=10)] = 3
    free_redshift: bool = True
    inject: Annotated[Several[InjectedHalo], Field(max_length=10)] | None = None
