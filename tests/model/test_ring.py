"""A galaxy's ring, against an inclined circle."""

import numpy as np
import pytest

from ringfisher.io.readers.psf import gaussian
from ringfisher.model.data.frame import Frame
from ringfisher.model.data.noise import white
from ringfisher.model.data.psf import Psf
from ringfisher.model.light.ring import Ring, SmoothRing


@pytest.mark.parametrize(("q", "phi"), [(1, 0), (0.6, 0.4), (0.75, 2.0)])
def test_an_inclined_ring_is_found_from_a_circle(q, phi):
    frame, centre = Frame.blank(50, 0.08, Psf(gaussian(0.16, 0.08)), white()), np.array([0.1, -0.2])
    z = (frame.theta - centre) @ [1, 1j] * np.exp(-1j * phi)
    light = frame.blur(7 * np.exp(-0.5 * ((np.hypot(z.real, z.imag / q) - 1.3) / 0.12) ** 2))
    ring = Ring.fitted(frame, light, centre, 1.3 * q**0.5)
    assert complex(*ring.shape[2:]) == pytest.approx((1 - q) / (1 + q) * np.exp(2j * phi), abs=1e-3)
    np.testing.assert_allclose(SmoothRing(ring).images(frame)[0], light, atol=0.02)
