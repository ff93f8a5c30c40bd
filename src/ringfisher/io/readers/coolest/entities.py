"""Sort a COOLEST file's profiles into mass, unlensed light and source light."""

import math
from dataclasses import dataclass

from ringfisher.io.readers.coolest.document import Node
from ringfisher.io.readers.coolest.grids import grids_in

MAX_ENTITIES = 500

# The lower-case names are from early versions of the standard.
_ENTITIES = ("Galaxy", "MassField", "galaxy", "external_shear")
OR_REFIT = "set `refit: true` to have the light fitted anew"


@dataclass(frozen=True)
class Profiles:
    mass: list[Node]
    lens_light: list[Node]
    source_light: list[Node]
    redshifts: tuple[float | None, float | None]  # lens, source


def all_profiles(root: Node) -> list[Node]:
    entities = root["lensing_entities"].at_most(MAX_ENTITIES)
    for entity in entities:
        if (kind := entity["type"].text()) not in _ENTITIES:
            raise entity.error(f"is {kind}, which is not supported. Use a Galaxy or a MassField.")
    return [*_profiles(entities, "mass_model"), *_profiles(entities, "light_model")]


def is_blank(profile: Node) -> bool:
    """Whether the profile is only a place in a template, with no value or file filled in."""
    values = [
        parameter["point_estimate"]["value"] for parameter in profile["parameters"].children()
    ]
    return all(value.value in (None, []) for value in values) and not any(grids_in(profile))


def require_supported(
    profiles: list[Node], supported: tuple[str, ...], role: str, otherwise: str
) -> None:
    for profile in profiles:
        if (kind := profile["type"].text()) not in supported:
            raise profile.error(
                f"is {kind}, which is not supported as {role}. Use only {', '.join(supported)}, "
                f"or {otherwise}."
            )


def sort_profiles(root: Node, notes: list[str]) -> Profiles:
    entities = root["lensing_entities"].at_most(MAX_ENTITIES)
    massive = [entity for entity in entities if list(entity["mass_model"])]
    lenses = [entity for entity in massive if not _is_shear(entity)]
    z_lens = _redshift(lenses[0]) if lenses else None
    if any(z_lens and _redshift(entity) not in (None, z_lens) for entity in massive):
        notes.append(root.note("the shear states another redshift, but acts in the lens's plane"))
    # A galaxy with no profile at all may be there to state the source's redshift.
    others = [e for e in entities if e not in lenses and (e not in massive or _shines(e))]
    sources = _sources(others, z_lens)
    for lens in lenses:
        if lens["lensed"].flag(False):
            raise lens.error("is both lensed and a lens. Only one lens plane is supported.")
    planes = {_redshift(entity) for entity in [*filter(_shines, sources)] or sources}
    if len(planes - {None}) > 1 and any(map(_shines, sources)):
        raise root["lensing_entities"].error(
            "has sources at several redshifts, which is not supported. Keep one source plane."
        )
    z_source = planes.pop() if len(planes) == 1 else None
    return Profiles(
        _profiles(massive, "mass_model"),
        _profiles([entity for entity in entities if entity not in sources], "light_model"),
        _profiles(sources, "light_model"),
        (z_lens, z_source),
    )


def _sources(galaxies: list[Node], z_lens: float | None) -> list[Node]:
    """Those of the galaxies without a mass of their own that lie behind the lens."""
    sources: list[Node] = []
    in_front: list[Node] = []
    luminous = list(filter(_shines, galaxies))
    for galaxy in galaxies:
        z = _redshift(galaxy)
        if galaxy["lensed"]:
            sources += [galaxy] if galaxy["lensed"].flag(False) else []
        elif z and z_lens:
            (sources if z > z_lens else in_front).append(galaxy)
        elif luminous == [galaxy]:
            sources.append(galaxy)
        elif _shines(galaxy):
            raise galaxy.error(
                "could be behind the lens or beside it. Give every galaxy a redshift, "
                'or "lensed": true or false.'
            )
    doubtful = list(filter(_shines, in_front))
    if doubtful and not sources:
        raise doubtful[0].error(
            "looks like the source, but its redshift is not above the lens's. "
            'Correct the redshifts, or give it "lensed": true or false.'
        )
    return sources


def _profiles(entities: list[Node], model: str) -> list[Node]:
    return [profile for entity in entities for profile in entity[model]]


def _shines(entity: Node) -> bool:
    return bool(list(entity["light_model"]))


def _is_shear(entity: Node) -> bool:
    return all(profile["type"].value == "ExternalShear" for profile in entity["mass_model"])


def _redshift(entity: Node) -> float | None:
    """None for what writers put when they do not know: null, NaN, zero or a negative number."""
    redshift = entity["redshift"]
    if not redshift or (isinstance(redshift.value, float) and math.isnan(redshift.value)):
        return None
    return redshift.number() if redshift.number() > 0 else None
