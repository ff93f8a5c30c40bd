"""A fitted lens as a COOLEST archive (Galan et al. 2023), laid out for COOLEST's own renderer.

That renderer, in version 0.1.11, is narrower than the standard. It deflects by power laws, shear
and sheets alone, adds no unlensed light, and takes the noise to be independent. It needs square
arrays, and a source grid with the same edges in x and y.
"""

import cmath
import gzip
import io
import json
import math
import re
import tarfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from ringfisher.errors import InputError
from ringfisher.io.storage.atomic import atomically

# The fewest cells across the source. COOLEST's interpolation blurs it by 0.58 of a cell.
SOURCE_CELLS = 512
# σ where there are no data, over the largest value elsewhere. A NaN would spoil COOLEST's χ².
SWITCHED_OFF = 1e8

Json = dict[str, Any]


@dataclass(frozen=True, kw_only=True)
class CoolestModel:
    """Images are [y, x], centred on (0, 0). Lengths are in arcsec, angles in radians from +x."""

    name: str
    image: np.ndarray  # as observed
    sigma: np.ndarray
    usable: np.ndarray  # bool: the pixels that have data
    fitted: np.ndarray  # bool: those that χ² counts
    pixel_scale: float
    psf: np.ndarray  # centred on the middle of its array
    supersampling: int  # PSF cells along a pixel's side
    redshifts: tuple[float | None, float | None]  # lens, source
    cosmology: str  # one of astropy's names
    macro: Mapping[str, float]  # polar values, with the shear about (x0, y0)
    source: np.ndarray  # square; per detector pixel, linear between cells and dark beyond them
    source_width: float
    source_centre: tuple[float, float]  # (x, y)
    arcs: np.ndarray  # our own rendering of this source by this mass, through the PSF
    lens_light: np.ndarray | None = None  # with the sky, through the PSF
    errors: Mapping[str, float] = field(default_factory=dict)  # 1σ, of any of `macro`
    satellites: Sequence[tuple[float, float, float]] = ()  # x, y, θ_E of isothermal spheres
    correlation: np.ndarray | None = None  # the noise's ρ [y, x], with lag 0 in the middle
    metadata: Mapping[str, Any] = field(default_factory=dict)  # JSON values, added to `meta`

    @property
    def subtracted(self) -> np.ndarray:
        """The image without its lens light."""
        return self.image if self.lens_light is None else self.image - self.lens_light

    @property
    def counted(self) -> np.ndarray:
        return self.fitted & self.usable

    @property
    def chi2(self) -> float:
        """Σ ((image − lens light − arcs)/σ)² over the fitted pixels, taken as independent."""
        residuals = (self.subtracted - self.arcs)[self.counted] / self.sigma[self.counted]
        return float(residuals @ residuals)


def write_no_model(path: Path, reason: str) -> None:
    """For a lens that could not be fitted. It replaces the model of any earlier run."""
    _pack(path, {"no-model.txt": f"{reason}\n".encode()})


def write_coolest(path: Path, model: CoolestModel) -> None:
    """Writes a .tar.gz of `model.json` and its FITS files. The same model gives the same bytes."""
    _check(model)
    padding = _padding(model)
    offset = _offset(model, padding)
    macro = dict(model.macro)
    macro["x0"] += offset.real
    macro["y0"] += offset.imag
    # COOLEST's shear deflects by Γθ and ours by Γ(θ − θ₀), so its rays land Γθ₀ short of ours.
    shear = cmath.rect(macro["gamma_ext"], 2 * macro["phi_ext"])
    centre = complex(*model.source_centre) + offset - shear * complex(macro["x0"], -macro["y0"])
    source, edges = _on_common_axis(model.source, model.source_width, centre)
    arrays = _images(model, padding) | {"psf": _odd_square(model.psf), "source": source}

    def grid(name: str, cell: float) -> Json:
        side = len(arrays[name])
        return _grid(name, side, (-side * cell / 2, side * cell / 2))

    scale = float(model.pixel_scale)
    psf = {"type": "PixelatedPSF", "pixels": grid("psf", scale / model.supersampling)}
    document = {
        "standard": "COOLEST",
        "mode": "MAP",
        "coordinates_origin": {"ra": "00h00m00s", "dec": "+00d00m00s"},
        "cosmology": _cosmology(model.cosmology),
        "instrument": {"pixel_size": scale, "psf": psf},
        "observation": {
            "pixels": grid("image", scale),
            "noise": {"type": "NoiseMap", "noise_map": grid("noise", scale)},
        },
        "likelihoods": [{"type": "ImagingDataLikelihood", "mask": grid("mask", scale)}],
        "lensing_entities": _entities(model, macro, offset, _grid("source", len(source), edges)),
        "meta": dict(model.metadata) | _metadata(model, padding, offset),
    }
    files = {"model.json": json.dumps(document, indent=2, allow_nan=False).encode()}
    _pack(path, files | {f"{name}.fits": _as_fits(array) for name, array in arrays.items()})


def _check(model: CoolestModel) -> None:
    multipoles = [name for name, a in model.macro.items() if re.fullmatch(r"a_\d+", name) and a]
    if multipoles:
        raise InputError(
            f"{model.name}: COOLEST has no multipoles, and the model has {', '.join(multipoles)}. "
            "Fit the lens without them."
        )
    if not model.counted.any() or not math.isfinite(model.chi2):
        raise InputError(
            f"{model.name}: the model has no finite χ² to write. "
            "Check that some pixels are fitted, and that each has data, noise and a model."
        )


def _padding(model: CoolestModel) -> np.ndarray:
    """[(y, x), (before, after)] pixels that make the frame square.

    COOLEST traces no ray beyond the frame, so it must also hold all that the PSF blurs into a
    fitted pixel.
    """
    shape, fitted = np.array(model.image.shape), np.argwhere(model.counted)
    reach = math.ceil(max(model.psf.shape) // 2 / model.supersampling)
    spare = np.minimum(fitted.min(axis=0), shape - 1 - fitted.max(axis=0))
    extra = (shape + 2 * (reach - spare).clip(0)).max() - shape
    return np.column_stack([extra // 2, extra - extra // 2])


def _offset(model: CoolestModel, padding: np.ndarray) -> complex:
    """x + iy to add to our positions, for uneven padding of the frame and of the PSF."""
    frame = (padding[:, 0] - padding[:, 1]) / 2
    psf = (1 - np.array(model.psf.shape) % 2) / (2 * model.supersampling)
    y, x = (frame - psf) * model.pixel_scale
    return complex(x, y)


def _odd_square(psf: np.ndarray) -> np.ndarray:
    """Programs differ on the centre of an even side. Moving the sky spares interpolating it."""
    extra = (max(psf.shape) | 1) - np.array(psf.shape)
    return np.pad(psf / psf.sum(), np.column_stack([extra - extra // 2, extra // 2]))


def _images(model: CoolestModel, padding: np.ndarray) -> dict[str, np.ndarray]:
    def framed(image: np.ndarray, fill: float = 0.0) -> np.ndarray:
        return np.pad(np.where(model.usable, image, fill), padding, constant_values=fill)

    largest = max(model.sigma[model.usable].max(), abs(model.image[model.usable]).max())
    images = {
        "image": framed(model.subtracted),
        "noise": framed(model.sigma, SWITCHED_OFF * largest),
        "mask": framed(model.fitted).astype(np.uint8),
    }
    return images if model.lens_light is None else images | {"lens_light": framed(model.lens_light)}


def _on_common_axis(
    source: np.ndarray, width: float, centre: complex
) -> tuple[np.ndarray, tuple[float, float]]:
    """The source [y, x] on finer cells, and their outer edges, which are the same in x and y.

    COOLEST looks y up between the edges of x, and x between those of y.
    """
    size = len(source)
    old, new = width / size, width / max(size, SOURCE_CELLS)
    reach = width / 2 + old / 2 + 2 * new  # to where COOLEST's spline is dark too
    low = min(centre.real, centre.imag) - reach
    count = math.ceil((abs(centre.real - centre.imag) + 2 * reach) / new)
    axis = low + (np.arange(count) + 0.5) * new

    def tents(middle: float) -> np.ndarray:
        index = (axis - middle) / old + (size - 1) / 2
        return (1 - abs(index[:, None] - np.arange(size))).clip(0)

    fine = tents(centre.imag) @ source @ tents(centre.real).T
    return fine.astype(np.float32), (low, low + count * new)


def _grid(name: str, side: int, edges: tuple[float, float]) -> Json:
    return {
        "fits_file": {"path": f"{name}.fits"},
        "field_of_view_x": edges,
        "field_of_view_y": edges,
        "num_pix_x": side,
        "num_pix_y": side,
    }


def _entities(
    model: CoolestModel, macro: Mapping[str, float], offset: complex, source: Json
) -> list[Json]:
    """Lens, shear and source. COOLEST's summary plot takes just these three, in this order."""

    def value(name: str, plus: float = 0.0) -> Json:
        return _parameter(macro[name] + plus, model.errors.get(name))

    def angle(name: str) -> Json:
        from_y = math.degrees(macro[name]) % 180 - 90
        return _parameter(from_y, math.degrees(model.errors.get(name, math.nan)))

    laws = [
        {
            "theta_E": value("einstein_radius"),
            "gamma": value("t", plus=1),
            "q": value("q"),
            "phi": angle("phi"),
            "center_x": value("x0"),
            "center_y": value("y0"),
        }
    ]
    # As round power laws, since COOLEST does not render its SIE.
    for x, y, einstein_radius in model.satellites:
        sphere = {"theta_E": einstein_radius, "gamma": 2, "q": 1, "phi": 0}
        sphere |= {"center_x": x + offset.real, "center_y": y + offset.imag}
        laws.append({name: _parameter(number) for name, number in sphere.items()})
    shear = {"gamma_ext": value("gamma_ext"), "phi_ext": angle("phi_ext")}
    z_lens, z_source = (z and float(z) for z in model.redshifts)
    return [
        {
            "type": "Galaxy",
            "name": model.name,
            "redshift": z_lens,
            "mass_model": [{"type": "PEMD", "parameters": law} for law in laws],
            "light_model": [],
        },
        {
            "type": "MassField",
            "name": "external shear",
            "redshift": z_lens,
            "mass_model": [{"type": "ExternalShear", "parameters": shear}],
        },
        {
            "type": "Galaxy",
            "name": "source",
            "redshift": z_source,
            "mass_model": [],
            "light_model": [{"type": "PixelatedRegularGrid", "parameters": {"pixels": source}}],
        },
    ]


def _parameter(value: float, error: float | None = None) -> Json:
    """With the percentiles of a Gaussian, if the error is known."""
    value = float(value)
    stats = dict.fromkeys(("mean", "median", "percentile_16th", "percentile_84th"))
    if error is not None and math.isfinite(error):
        numbers = (value, value, value - float(error), value + float(error))
        stats = dict(zip(stats, numbers, strict=True))
    return {"point_estimate": {"value": value}, "posterior_stats": stats, "prior": {"type": None}}


def _cosmology(name: str) -> Json:
    import astropy.cosmology  # takes over a second

    named = getattr(astropy.cosmology, name)
    return {"astropy_name": "FlatLambdaCDM", "H0": float(named.H0.value), "Om0": float(named.Om0)}


def _metadata(model: CoolestModel, padding: np.ndarray, offset: complex) -> Json:
    notes = [
        "chi2 is ringfisher's sum of ((image - model)/noise)^2 over the mask.",
        "The origin is the middle of the image. Its place on the sky is not given.",
        "The source is resampled. Its prior and its errors are not held.",
    ]
    if padding.any():
        notes.append("The frame has masked pixels added: padding_yx, before and after.")
    if offset:
        notes.append("Positions are ringfisher's plus offset_xy, in arcsec, for the same image.")
    if model.supersampling > 1:
        notes.append("COOLEST applies this PSF rightly only with the supersampling in `render`.")
    if model.lens_light is not None:
        notes.append("Lens light and sky are subtracted. Add lens_light.fits to restore the data.")
    if model.satellites:
        notes.append("Each PEMD of the lens after the first is a satellite galaxy.")
    meta: Json = {
        "code_name": "ringfisher",
        "lens_name": model.name,
        "chi2": model.chi2,
        "fitted_pixels": int(model.counted.sum()),
        "render": {
            "mass_entities": [0, 1],
            "source_entities": [2],
            "supersampling": int(model.supersampling) if model.supersampling > 1 else 5,
        },
        "cosmology": model.cosmology,
        "padding_yx": padding.tolist(),
        "offset_xy": [offset.real, offset.imag],
        "notes": notes,
    }
    if model.correlation is not None:
        meta["noise_correlation"] = model.correlation.tolist()
        notes.append(
            "The noise's covariance is noise_i noise_j noise_correlation(i - j), with lag 0 in the "
            "middle. COOLEST cannot hold that, and chi2 ignores it."
        )
    return meta


def _as_fits(array: np.ndarray) -> bytes:
    buffer = io.BytesIO()
    fits.writeto(buffer, array)
    return buffer.getvalue()


def _pack(path: Path, files: Mapping[str, bytes]) -> None:
    """Without times, owners or the archive's own name."""
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w") as archive:
        for name, content in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
    with atomically(path) as partial:
        partial.write_bytes(gzip.compress(buffer.getvalue(), mtime=0))
