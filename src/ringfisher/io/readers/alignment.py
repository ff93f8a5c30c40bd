"""Whether a noise map, mask or PSF belongs to an image, by their shapes and headers."""

import re

import numpy as np

from ringfisher.errors import InputError
from ringfisher.io.readers.pixel_scale import TOLERANCE, differ, wcs_matrices
from ringfisher.io.readers.planes import Layer, dimensions, number


def require_same_pixels(image: Layer, other: Layer) -> None:
    if other.values.shape != image.values.shape:
        raise InputError(
            f"{other.origin} is {dimensions(other.values.shape)} pixels, but the image "
            f"{image.origin} is {dimensions(image.values.shape)}. Cut both from the same region."
        )
    require_same_band(image, other)
    if other.file == image.file:
        return  # they share their pixels, and astrometric corrections go to the image's WCS alone
    faults = [
        _misalignment(image, ours, other, theirs)
        for ours in wcs_matrices(image.header).values()
        for theirs in wcs_matrices(other.header).values()
    ]
    if faults and all(faults):
        raise InputError(
            f"{other.origin}: by its WCS it is {faults[0]} against the image {image.origin}. "
            "Reproject it onto the image or, if its pixels do match, remove its WCS."
        )


def require_same_band(image: Layer, other: Layer) -> None:
    """Refuse an HDU of the image's own file that is named for another band or chip."""
    if other.file != image.file:
        return
    name = other.text("EXTNAME").upper()
    band, _, role = name.rpartition("_")
    own = f"{image.text('EXTNAME').upper().rpartition('_')[0]}_{role}"
    if band and own != name and own in image.siblings:
        raise InputError(f"{other.origin} is of another band than{image.part}. Set `hdu` to {own}.")
    ours, theirs = (layer.text("EXTVER") or "1" for layer in (image, other))
    if ours != theirs and name != image.text("EXTNAME").upper() and image.siblings.count(name) > 1:
        raise InputError(
            f"{other.origin} has EXTVER {theirs}, but the image{image.part} has {ours}. "
            "Set `hdu` to the one of the same chip."
        )


def filter_notes(image: Layer, psf: Layer) -> list[str]:
    """A neighbouring filter's PSF may be the best that there is, so this is no refusal."""
    ours, theirs = (
        re.search(r"F\d{3,4}[WMN]", str((layer.shared | layer.header).get("FILTER")).upper())
        for layer in (image, psf)
    )
    if ours and theirs and ours[0] != theirs[0]:
        return [f"{psf.label}: its FILTER is {theirs[0]}, but the image's is {ours[0]}"]
    return []


def _misalignment(image: Layer, ours: np.ndarray, other: Layer, theirs: np.ndarray) -> str:
    """How two `wcs_matrices` and their reference points disagree; empty if they do not."""
    scale, their_scale = (float(np.linalg.norm(matrix, 2)) for matrix in (ours, theirs))
    if differ(scale, their_scale):
        return f"scaled by {their_scale / scale:.3g}"
    axes = [layer.text("CTYPE1")[:4] for layer in (image, other)]
    if axes[0] != axes[1]:
        return ""  # their directions are not of one frame
    if np.linalg.det(ours) * np.linalg.det(theirs) < 0:
        return "flipped"
    if np.linalg.norm(ours - theirs, 2) > 2 * TOLERANCE * scale:
        return "rotated"
    if not all({"CRPIX1", "CRPIX2"} <= layer.header.keys() for layer in (image, other)):
        return ""
    shift = np.linalg.norm(_middle(image, ours) - _middle(other, theirs)) / scale
    return f"shifted by {shift:.3g} pixels" if shift > 0.75 else ""


def pointing(image: Layer, scale: float) -> np.ndarray | None:
    """`[3, 3]` its `_middle`, and the directions of its x and y; None without a whole WCS."""
    whole = {"CRPIX1", "CRPIX2", "CRVAL1", "CRVAL2"} <= image.header.keys()
    for matrix in wcs_matrices(image.header).values() if whole else ():
        if not differ(float(np.linalg.norm(matrix, 2)), scale):
            middle = _middle(image, matrix)
            steps = np.array([_middle(image, matrix, step) - middle for step in np.eye(2)])
            return np.array([middle, *(steps / np.linalg.norm(steps, axis=1, keepdims=True))])
    return None


def _middle(layer: Layer, matrix: np.ndarray, step: np.ndarray | float = 0.0) -> np.ndarray:
    """`[3]` arcsec: the array's middle on the sphere of radius 1 radian, if projected by TAN.

    Or the place that is `step` (x, y) pixels from it.
    """
    reference = [number(layer.header, f"CRPIX{axis}") for axis in (1, 2)]
    x, y = matrix @ ((np.array(layer.values.shape[::-1]) + 1) / 2 + step - reference)
    ra, dec = np.radians([number(layer.header, f"CRVAL{axis}") for axis in (1, 2)])
    outwards = np.array([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)])
    east = np.array([-np.sin(ra), np.cos(ra), 0])
    radian = np.degrees(3600)
    direction = radian * outwards + x * east + y * np.cross(outwards, east)
    return radian * direction / np.linalg.norm(direction)
