from types import SimpleNamespace

import numpy as np
import pytest
from lenstronomy.LensModel.Profiles.epl import EPL
from lenstronomy.LensModel.Profiles.multipole import Multipole
from lenstronomy.LensModel.Profiles.shear import ShearGammaPsi

from ringfisher.fisher.projector import orthonormal_span
from ringfisher.io.settings.lenses import Macro
from ringfisher.model.mass import macro as settled
from ringfisher.model.response.rays import Rays
from tests.small_lens import LOPSIDED, RING, assert_close, case, macro_model, noise

THETA = 1.5 * noise(40, 2)
LENSES = [RING, RING | {"x0": 0.2, "t": 0.7}, RING | {"x0": 0.3, "q": 0.7}]
LENSES += [LOPSIDED | {"q": q, "t": t} for q, t in [(1, 1.3), (0.75, 1.1), (0.4, 0.5), (0.2, 1.6)]]
FORMS = ["polar", "cartesian"]


def lenstronomy(values, method="derivatives"):
    """[point, component] summed over the profiles, for parameters in either form."""

    def pair(stem, size, angle, order):
        if f"{stem}_cos" in values:
            z = complex(values[f"{stem}_cos"], values[f"{stem}_sin"])
            return abs(z), np.angle(z) / order
        amplitude = values.get(size, 0.0)
        return (1 - amplitude) / (1 + amplitude) if size == "q" else amplitude, values.get(angle, 0)

    e, phi = pair("e", "q", "phi", 2)
    epl = values["einstein_radius"], values["t"] + 1, e * np.cos(2 * phi), e * np.sin(2 * phi)
    profiles = [(EPL(), epl), (ShearGammaPsi(), pair("gamma", "gamma_ext", "phi_ext", 2))]
    profiles += [(Multipole(), (m, *pair(f"a_{m}", f"a_{m}", f"phi_{m}", m))) for m in (3, 4, 5)]
    x, y = THETA.numpy().T
    centre = values["x0"], values["y0"]
    parts = [getattr(profile, method)(x, y, *args, *centre) for profile, args in profiles]
    return sum(np.column_stack(part) for part in parts)


@pytest.mark.parametrize("lens", [*LENSES, LOPSIDED | {"q": 0.05}])
def test_deflection_and_lensing_matrix_equal_lenstronomy(lens):
    macro = macro_model(**lens)
    assert_close(macro.deflection(THETA), lenstronomy(lens), 1e-12)
    hessian = lenstronomy(lens, "hessian").reshape(-1, 2, 2)
    assert_close(macro.lensing_matrix(THETA), np.eye(2) - hessian, 1e-11)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("lens", [*LENSES, LOPSIDED | {"q": 1 - 1e-8}, LOPSIDED | {"q": 1 - 3e-8}])
def test_parameter_derivatives_equal_differences_of_lenstronomy(lens, form):
    macro, step = macro_model(**lens), 1e-4
    rays = Rays.trace(macro, SimpleNamespace(rays=lambda: THETA, ray_spacing=1e-3), form)
    fiducial = {name: (macro.named | lens).get(name, 0.0) for name in rays.parameters}

    def across(name, h):
        ahead, behind = (lenstronomy(fiducial | {name: fiducial[name] + s}) for s in (h, -h))
        return ahead - behind

    expected = [(8 * across(name, step) - across(name, 2 * step)) / 12 / step for name in fiducial]
    assert_close(rays.macro_derivatives, np.stack(expected, axis=-1), 1e-8)


@pytest.mark.parametrize(
    ("lens", "form", "rank"),
    [("arcs", "polar", 9), ("quad", "polar", 10), ("arcs", "cartesian", 14)],
)
def test_an_angle_at_zero_amplitude_costs_the_polar_form_a_direction(lens, form, rank):
    columns = case(lens, form).macro_columns
    assert columns.shape[1] == 14
    assert np.linalg.matrix_rank(columns) == orthonormal_span(columns).shape[1] == rank


def test_both_forms_span_the_same_responses_when_no_amplitude_is_zero():
    polar, cartesian = (orthonormal_span(case("lopsided", form).macro_columns) for form in FORMS)
    assert_close(polar @ polar.T, cartesian @ cartesian.T, 1e-11)


def test_a_lens_given_no_axis_ratio_is_round():
    values = {name: value for name, value in RING.items() if name != "q"}
    macro = settled.macro_model(values, Macro(multipoles=()))
    expected = 1.5 * THETA / THETA.norm(dim=1, keepdim=True)
    assert_close(macro.deflection(THETA), expected, 1e-14)
