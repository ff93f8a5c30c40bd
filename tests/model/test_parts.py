"""Every part of mass, found by introspection; the optional ones; and the manual's new one."""

import importlib
import inspect
import os
import pkgutil
import shutil
import subprocess
import sys
from dataclasses import replace

import caustics
import numpy as np
import pytest
from lenstronomy.LensModel.Profiles.flexion import Flexion
from lenstronomy.LensModel.Profiles.multipole import EllipticalMultipole, Multipole

import ringfisher
from ringfisher.analysis.search.account import SLOPE
from ringfisher.io.settings.lenses import Macro
from ringfisher.locations import PACKAGE, WORKFLOW_ROOT
from ringfisher.model import mass
from ringfisher.model.mass import optional
from ringfisher.model.mass.caustics_lens import CausticsLens
from ringfisher.model.mass.cusp import Cusp
from ringfisher.model.mass.halo import Halo
from ringfisher.model.mass.lens import Lens
from ringfisher.model.mass.macro import macro_model
from ringfisher.model.mass.part import Part
from ringfisher.model.mass.satellite import NeighbourMass
from ringfisher.pipeline.records import flatten, restore
from tests.small_lens import CPU, LOPSIDED, assert_close, noise
from tests.test_docs import blocks

THETA = 1.5 * noise(40, 2)
X, Y = THETA.numpy().T
CENTRE = {"center_x": LOPSIDED["x0"], "center_y": LOPSIDED["y0"]}
OPTIONAL = [module.name for module in pkgutil.iter_modules(optional.__path__)]


def every_kind():
    found = set()
    for module in pkgutil.walk_packages(mass.__path__, f"{mass.__name__}."):
        for _, kind in inspect.getmembers(importlib.import_module(module.name), inspect.isclass):
            if issubclass(kind, Part) and not inspect.isabstract(kind):
                found.add(kind)
    return sorted(found, key=lambda kind: kind.__name__)


def jostled(lens):
    """With no value at zero, where a wrong derivative could hide."""
    return lens.at(lens.values + 0.01 * noise(len(lens.values), seed=1).numpy())


def lenses():
    """Each part that the settings can ask for, haloes in three planes, and a user's lens."""
    satellite = {"x0": 1.1, "y0": -0.9, "einstein_radius": 0.1}
    parts = macro_model(LOPSIDED, Macro(parts=OPTIONAL), [satellite]).parts
    parts = [*parts, NeighbourMass.expected(1, -1.6, 0.7, 0.2)]
    haloes = [
        Halo.of((1.2, 0.4), 0.05, 0.3),
        Halo.of((-0.7, 1.0), -0.05, 0.2, truncation=4, number=2),
        Halo.of((0.3, -1.3), 0.05, 0.3, profile="pseudo_jaffe", number=3),
    ]
    planes = [replace(halo, lever=b) for halo, b in zip(haloes, (-0.4, 0, 0.3), strict=True)]
    sie = caustics.SIE(caustics.FlatLambdaCDM(), x0=0.125, y0=0.0, q=0.75, phi=0.5, Rein=1.5)
    every = [*parts, *haloes], [*parts, *planes], [CausticsLens.of(sie, CPU), *haloes]
    cusp = Cusp([*haloes[0].parameters, SLOPE], aperture=0.2)
    return [jostled(Lens(each)) for each in (*every, [*parts, cusp])]


@pytest.mark.parametrize("kind", every_kind(), ids=lambda kind: kind.__name__)
def test_a_part_s_derivatives_are_the_differences_of_its_deflection(kind):
    """A kind that no setting makes has to be put into `lenses`."""
    holders = [lens for lens in lenses() if kind in map(type, lens.parts)]
    assert holders
    for lens in holders:
        exact, rough = lens.derivatives(THETA), -lens.shifts(THETA)
        places = [own for p, own in zip(lens.parts, lens.slices, strict=True) if type(p) is kind]
        for index in np.r_[*places]:
            step = 1e-5 * np.eye(len(lens.values))[index]
            ahead, behind = (lens.at(lens.values + s).deflection(THETA) for s in (step, -step))
            assert_close(exact[..., index], (ahead - behind) / 2e-5, 1e-6)
            assert_close(rough[..., index], exact[..., index], 1e-4)


@pytest.mark.parametrize("index", [0, 2])
def test_parts_in_one_plane_have_a_potential_and_move_with_the_lens(index):
    lens = lenses()[index]
    matrix = lens.lensing_matrix(THETA)
    assert_close(matrix, matrix.mT, 1e-10)
    moved = lens.shifted(0.3, -0.2)
    assert_close(
        moved.deflection(THETA + THETA.new_tensor([0.3, -0.2])), lens.deflection(THETA), 1e-10
    )
    assert moved.penalty == pytest.approx(lens.penalty)


def test_every_part_is_stored_and_read_as_it_is():
    lens = lenses()[1]
    assert restore(Lens, flatten({"lens": lens}), CPU, "lens") == lens
    assert len(lens.named) == len(lens.parameters)


def added(name, stated=LOPSIDED, **values):
    """[point, 2] the deflection of that optional part alone."""
    lens = macro_model(stated, Macro(multipoles=(), parts=name))
    return (lens.with_values(**values).deflection(THETA) - lens.deflection(THETA)).numpy()


def assert_equal_but_for_a_shift(found, expected, tolerance):
    """A uniform deflection only moves the source."""
    assert_close(found - found.mean(0), expected - expected.mean(0), tolerance)


def test_the_dipole_is_lenstronomy_s():
    found = added("dipole", a_1_cos=0.02 * np.cos(0.7), a_1_sin=0.02 * np.sin(0.7))
    expected = np.column_stack(Multipole().derivatives(X, Y, 1, 0.02, 0.7, **CENTRE))
    assert_equal_but_for_a_shift(found, expected, 1e-11)


@pytest.mark.parametrize("m", [3, 4])
@pytest.mark.parametrize(("q", "phi"), [(1, 0), (0.75, 0), (0.6, 0.9), (0.3, -0.4)])
def test_elliptical_multipoles_are_lenstronomy_s(m, q, phi):
    """Its ellipse lies along x, and its phase is counted from there."""
    amplitude = 0.02 * np.exp(1j * m * (0.3 + phi))
    values = {f"elliptical_{m}_cos": amplitude.real, f"elliptical_{m}_sin": amplitude.imag}
    found = added("elliptical_multipoles", LOPSIDED | {"q": q, "phi": phi}, **values)
    z = (X - CENTRE["center_x"] + 1j * (Y - CENTRE["center_y"])) * np.exp(-1j * phi)
    x, y = EllipticalMultipole().derivatives(z.real, z.imag, m, 0.02, 0.3, q)
    expected = (x + 1j * y) * np.exp(1j * phi)
    assert_equal_but_for_a_shift(found, np.column_stack([expected.real, expected.imag]), 1e-6)


@pytest.mark.parametrize("name", OPTIONAL)
def test_an_optional_part_is_short_and_absorbs_more(name):
    text = (PACKAGE / f"model/mass/optional/{name}.py").read_text()
    assert len(text.splitlines()) < 30
    small = {"detector": {"pixel_scale": 0.2, "pixels": 22}, "annulus": {"m_max": 6, "n_max": 1}}

    def left(parts):
        case = ringfisher.Case(small | {"macro": {"parts": parts}}, lens={"q": 0.6}, resolution=16)
        return case.transfer(1).macro_transfer

    lost = left([]) - left([name])
    assert lost.min() > -1e-9 and lost.max() > 0.01


def test_an_unknown_part_is_refused_with_the_nearest_name():
    with pytest.raises(ringfisher.RingfisherError, match=r"no part 'dipol'.*dipole"):
        ringfisher.load_config(macro={"parts": ["dipol"]})


USE = """
import numpy as np, torch, ringfisher
from ringfisher.model.mass.macro import macro_model

macro = ringfisher.load_config(macro={"parts": ["flexion"]}).macro
lens = macro_model({"x0": 0.1, "y0": 0.2, "einstein_radius": 1.5, "t": 1}, macro)
np.save("slopes.npy", lens.derivatives(torch.tensor(np.load("theta.npy")))[..., -4:])
"""


def test_the_manual_s_new_part_works_as_it_is_printed(tmp_path):
    (text,) = (b for b in blocks(WORKFLOW_ROOT / "docs/architecture.md", "py") if "Flexion" in b)
    assert len(text.splitlines()) < 30
    shutil.copytree(PACKAGE, tmp_path / "ringfisher")
    (tmp_path / "ringfisher/model/mass/optional/flexion.py").write_text(text)
    np.save(tmp_path / "theta.npy", THETA)
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    subprocess.run([sys.executable, "-c", USE], cwd=tmp_path, env=environment, check=True)
    expected = [np.column_stack(Flexion().derivatives(X, Y, *g, 0.1, 0.2)) for g in np.eye(4)]
    assert_close(np.load(tmp_path / "slopes.npy"), np.stack(expected, axis=-1), 1e-12)
