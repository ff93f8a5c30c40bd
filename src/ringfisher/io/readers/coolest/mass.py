"""A COOLEST mass model, as the keys of `MacroParameters`."""

import cmath

from ringfisher.io.readers.coolest.document import Node
from ringfisher.io.readers.coolest.entities import require_supported
from ringfisher.io.settings.lenses import MacroParameters
from ringfisher.io.settings.section import validate


def read_macro(profiles: list[Node], entities: Node) -> dict[str, float]:
    """One power law and any external shears. `entities` is what a message points to."""
    otherwise = "give the image, noise map and PSF as separate files to have the lens fitted"
    require_supported(profiles, ("PEMD", "SIE", "ExternalShear"), "a mass profile", otherwise)
    shears = [profile for profile in profiles if profile["type"].text() == "ExternalShear"]
    laws = [profile for profile in profiles if profile["type"].text() != "ExternalShear"]
    if len(laws) != 1:
        names = ", ".join(f"{law['type'].text()} at {law.where}" for law in laws[:5]) or "none"
        raise entities.error(
            f"has {len(laws)} power laws ({names}). Give a model with exactly one PEMD or SIE."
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
        "t": law.estimate("gamma").number(1, 3) - 1 if law["type"].text() == "PEMD" else 1.0,
        "q": law.estimate("q").number(0, 1),
        "phi": law.angle("phi"),
        "gamma_ext": float(abs(shear)),
        "phi_ext": cmath.phase(shear) / 2,
    }
    validate(MacroParameters, macro, f"{entities.file}: the mass model")
    return macro


def source_shift(macro: dict[str, float]) -> tuple[float, float]:
    """(x, y) arcsec to add to COOLEST's source positions.

    Its shear deflects by Γθ and ours by Γ(θ − θ₀), so each of our rays lands Γθ₀ further on.
    """
    shear = cmath.rect(macro["gamma_ext"], 2 * macro["phi_ext"])
    shift = shear * complex(macro["x0"], -macro["y0"])
    return shift.real, shift.imag
