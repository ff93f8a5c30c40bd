"""A COOLEST mass model, as the keys of `MacroParameters`."""

import cmath

from ringfisher.io.readers.coolest.document import Node
from ringfisher.io.readers.coolest.entities import require_supported
from ringfisher.io.settings.lenses import MacroParameters, Satellite
from ringfisher.io.settings.section import validate


def read_mass(
    profiles: list[Node], entities: Node
) -> tuple[dict[str, float], tuple[Satellite, ...]]:
    """One power law with any external shears, and the isothermal spheres that follow it.

    `entities` is what a message points to.
    """
    otherwise = "give the image, noise map and PSF as separate files to have the lens fitted"
    require_supported(profiles, ("PEMD", "SIE", "ExternalShear"), "a mass profile", otherwise)
    shears = [profile for profile in profiles if profile["type"].text() == "ExternalShear"]
    laws = [profile for profile in profiles if profile["type"].text() != "ExternalShear"]
    spheres = [law for law in laws[1:] if _slope(law) == law.estimate("q").number(0, 1) == 1]
    if len(laws) - len(spheres) != 1:
        names = ", ".join(f"{law['type'].text()} at {law.where}" for law in laws[:5]) or "none"
        raise entities.error(
            f"has {len(laws)} power laws ({names}). Give a model with one PEMD or SIE. Any that "
            "follow it must be round and isothermal."
        )
    law = laws[0]
    shear = sum(
        cmath.rect(part.estimate("gamma_ext").number(), 2 * part.angle("phi_ext"))
        for part in shears
    )
    macro = {
        "x0": law.estimate("center_x").number(),
        "y0": law.estimate("center_y").number(),
        "einstein_radius": law.estimate("theta_E").positive(),
        "t": _slope(law),
        "q": law.estimate("q").number(0, 1),
        "phi": law.angle("phi"),
        "gamma_ext": float(abs(shear)),
        "phi_ext": cmath.phase(shear) / 2,
    }
    validate(MacroParameters, macro, f"{entities.file}: the mass model")
    satellites = (
        Satellite(
            x0=sphere.estimate("center_x").number(),
            y0=sphere.estimate("center_y").number(),
            einstein_radius=sphere.estimate("theta_E").positive(),
        )
        for sphere in spheres
        if sphere.estimate("theta_E").number()  # a neighbour may have been found to have no mass
    )
    return macro, tuple(satellites)


def _slope(law: Node) -> float:
    return law.estimate("gamma").number(1, 3) - 1 if law["type"].text() == "PEMD" else 1.0


def source_shift(macro: dict[str, float]) -> tuple[float, float]:
    """(x, y) arcsec to add to COOLEST's source positions.

    Its shear deflects by Γθ and ours by Γ(θ − θ₀), so each of our rays lands Γθ₀ further on.
    """
    shear = cmath.rect(macro["gamma_ext"], 2 * macro["phi_ext"])
    shift = shear * complex(macro["x0"], -macro["y0"])
    return shift.real, shift.imag
