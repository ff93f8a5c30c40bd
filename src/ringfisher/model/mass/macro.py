"""The macro-model that the settings ask for."""

import importlib
from collections.abc import Iterable, Mapping

from ringfisher.io.settings.lenses import Macro
from ringfisher.model.mass import optional
from ringfisher.model.mass.lens import Lens
from ringfisher.model.mass.multipole import Multipole, usual_width
from ringfisher.model.mass.power_law import PowerLaw, Shear
from ringfisher.model.mass.satellite import Satellite

# In Einstein radii: how far the mass may be from the middle of the light.
ON_LIGHT = 0.04


def macro_model(
    stated: Mapping[str, float],
    macro: Macro,
    satellites: Iterable[Mapping[str, float]] = (),
    centre_width: float = ON_LIGHT,
) -> Lens:
    """At the values of `MacroParameters`, which are its priors' means too."""
    given, radius = stated.get, stated["einstein_radius"]
    parts = [
        PowerLaw.of(stated, centre_width * radius, macro.slope_prior),
        Shear.of(given("gamma_ext", 0.0), given("phi_ext", 0.0)),
    ]
    for m in macro.multipoles:
        size, angle = given(f"a_{m}", 0.0), given(f"phi_{m}", 0.0)
        parts.append(Multipole.of(m, size, angle, usual_width(m, radius, macro)))
    for name in macro.parts:
        parts += importlib.import_module(f"{optional.__name__}.{name}").parts(radius, macro)
    return Lens([*parts, *(Satellite.of(n, **each) for n, each in enumerate(satellites, 1))])
