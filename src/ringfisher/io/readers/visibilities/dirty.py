"""The one pass over the visibilities: their dirty image and dirty beam, by a NUFFT.

A pixel of the sky x is the mean of its middle and its edges, weighted 1:2:1 along each axis. Its
visibilities are V cos²(πuΔ/2) cos²(πvΔ/2), so each datum is scaled by that. Then for a primary
beam P, the dirty image is B ∗ P x, with noise of covariance σ² B.
"""

import math
from dataclasses import replace

import numpy as np

from ringfisher.errors import InputError
from ringfisher.io.readers.observation import Interferometer, Observation
from ringfisher.io.readers.visibilities.reader import read_visibilities
from ringfisher.io.readers.visibilities.samples import ARCSEC, Visibilities, optional
from ringfisher.io.settings.visibilities import Array, ObservedVisibilities

# Pixels in the shortest fringe. Every second one then samples the dirty image, with some to spare.
FRINGE = 4.4
# In Einstein radii: the finest and the coarsest pixel that is chosen, and the field's half-width.
FINEST, COARSEST, FIELD = 0.02, 0.1, 3.2
# In arcsec, the same where there is no hint of that radius.
UNHINTED = 0.04, 0.1, 4.8
MOST_PIXELS = 1024  # along a side
BLOCK = 2**21


def read_dirty(
    wanted: ObservedVisibilities, centre: tuple[float, float], radius: float | None
) -> Observation:
    """About `centre`, in arcsec from the phase centre. `radius` is a hint of θ_E."""
    notes: list[str] = []
    data = read_visibilities(wanted, notes)
    finest, coarsest, half = np.array([FINEST, COARSEST, FIELD]) * radius if radius else UNHINTED
    fringe = _shortest_fringe(data)
    if fringe > half:
        raise InputError(
            f"{wanted.file}: its longest baseline has fringes of {fringe:.3g}″, which cannot "
            "resolve a lens. Check `units`, `frequency` and einstein_radius."
        )
    # Rounded down, so that no last digit decides the pixels.
    needed = float(f"{0.995 * fringe / FRINGE:.2e}")
    scale = wanted.pixel_scale or float(np.clip(needed, finest, coarsest))
    kept = np.hypot(data.u, data.v) * ARCSEC * scale * FRINGE <= 1
    lost, side = float(data.weight[~kept].sum() / data.weight.sum()), 2 * math.ceil(half / scale)
    if lost > 0.99 or side > MOST_PIXELS:
        raise InputError(
            f"{wanted.file}: pixels of {scale:g}″ hold {1 - lost:.0%} of the weight, and take "
            f"{side:,} across the field. Check `units`, `pixel_scale` and einstein_radius."
        )
    notes.append(f"{wanted.file.name}: pixels of {scale:g} arcsec")
    if not kept.all():
        notes.append(f"{wanted.file.name}: {(~kept).sum():,} baselines are too long for those")
        columns = {name: getattr(data, name)[kept] for name in ("u", "v", "values", "weight")}
        data = replace(data, **columns)
    found = dirty_image(data, scale, side, centre)
    assert found.interferometer
    known = replace(found.interferometer, rescales=wanted.rescale_weights, lost_weight=lost)
    if known.primary_beam[side // 2, side // 2] < 0.05:
        raise InputError(
            f"{wanted.file}: the lens lies outside the primary beam of {data.primary_beam:.3g}″. "
            "Give `primary_beam`, x0 and y0 in arcsec."
        )
    return replace(found, notes=notes, interferometer=known)


def read_array(
    wanted: Array,
    scale: float,
    sky: np.ndarray,
    notes: list[str],
    rng: np.random.Generator | None = None,
) -> Observation:
    """Its view of a square `sky` [y, x], in units of the source's flux. With `rng` it has noise."""
    data = read_visibilities(wanted, notes)
    if (needed := _shortest_fringe(data) / FRINGE) < scale:
        raise InputError(
            f"{wanted.file}: its longest baseline needs pixels of at most {0.995 * needed:.3g}″. "
            "Lower detector.pixel_scale, and raise detector.pixels to match."
        )
    weight = data.weight / (data.weight.sum() * wanted.rms**2) if wanted.rms else data.weight
    notes.append(f"{wanted.file.name}: the image's noise is {weight.sum() ** -0.5:.3g} Jy/beam")
    weight, values = weight * wanted.source_flux**2, np.zeros_like(data.values)
    if rng:
        values = rng.standard_normal(2 * len(weight)).view(complex) / np.sqrt(weight)
    empty = dirty_image(replace(data, values=values, weight=weight), scale, len(sky), (0, 0))
    assert empty.interferometer
    from scipy.signal import fftconvolve  # slow to load

    array, seen = empty.interferometer, sky * empty.interferometer.primary_beam
    image = fftconvolve(empty.psf, seen, "valid")
    gain = (seen * (image + 2 * empty.image)).sum() * empty.psf.max() / array.stated_sigma**2
    array = replace(array, chi2=array.chi2 + float(gain))
    return replace(empty, image=empty.image + image, interferometer=array)


def dirty_image(
    data: Visibilities, scale: float, side: int, centre: tuple[float, float]
) -> Observation:
    """Of `side` pixels of `scale` arcsec. It is over the beam's area, and so in flux per pixel."""
    finufft = optional("finufft", "finufft", "a file of visibilities")
    plan = finufft.Plan(1, (2 * side - 1,) * 2, n_trans=2, eps=1e-11, isign=1, nthreads=1)
    sums, total, moment = np.zeros((2, 2 * side - 1, 2 * side - 1)), 0.0, 0.0
    first = np.array(centre) / scale - (side - 1) / 2  # the first pixel, which is the NUFFT's 0
    for start in range(0, len(data.u), BLOCK):
        part = slice(start, start + BLOCK)
        u, v = (axis[part] * ARCSEC * scale for axis in (data.u, data.v))  # turns per pixel
        window = (np.cos(np.pi * u / 2) * np.cos(np.pi * v / 2)) ** 2
        weight = data.weight[part] / window**2
        turned = window * data.values[part] * np.exp(2j * np.pi * (u * first[0] + v * first[1]))
        plan.setpts(math.tau * v, math.tau * u)
        sums += plan.execute(np.stack([weight + 0j, weight * turned])).real
        total, moment = total + weight.sum(), moment + float(weight @ (u**2 + v**2))
    area = total / (np.pi * moment)  # of the Gaussian with the same curvature, in pixels
    beam, image = sums[0] / (total * area), sums[1, side - 1 :, side - 1 :] / (total * area)
    y, x = (np.indices(image.shape) + first[::-1, None, None]) * scale
    sigma = float(total**-0.5 / area)
    return Observation(
        image=image,
        sigma=np.full(image.shape, sigma),
        usable=np.ones(image.shape, dtype=bool),
        pixel_scale=scale,
        psf=beam,
        supersampling=1,
        notes=[],
        has_lens_light=False,
        correlation=np.ones((1, 1)),
        interferometer=Interferometer(
            primary_beam=0.5 ** (4 * (x**2 + y**2) / (data.primary_beam or np.inf) ** 2),
            count=len(data.u),
            chi2=float(data.weight @ abs(data.values) ** 2),
            stated_sigma=sigma,
            redundancy=data.redundancy,
        ),
    )


def _shortest_fringe(data: Visibilities) -> float:
    """In arcsec."""
    return float(1 / (np.hypot(data.u, data.v).max() * ARCSEC))
