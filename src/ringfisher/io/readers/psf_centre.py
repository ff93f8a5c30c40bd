"""Where a PSF's centre is. An even array has no middle cell, and programs differ on it."""

import numpy as np

from ringfisher.errors import InputError
from ringfisher.io.readers.planes import Layer, number

# In cells: how near a peak must be to a cell's centre to have been drawn on it.
ON_A_CELL = 0.2


def centred(psf: Layer, notes: list[str]) -> np.ndarray:
    """The kernel `[y, x]`, with a row and a column of zeros if they put its centre in the middle.

    It is moved only if its peak and its centroid both say that it was drawn about one of the cells
    next to the middle. A lopsided kernel has the two apart, and stays as it is.
    """
    kernel = psf.values
    shape = np.array(kernel.shape)
    if kernel[0, 0] == kernel.max() and kernel[-1, -1] > 10 * abs(kernel[tuple(shape // 2)]):
        raise InputError(
            f"{psf.origin}: the PSF peaks in its corners, as for a Fourier transform. "
            "Move its peak to the middle, with numpy.fft.fftshift."
        )
    middle, even = (shape - 1) / 2, shape % 2 == 0
    peak = _peak(kernel) - middle
    centroid = np.tensordot(np.indices(kernel.shape), kernel) / kernel.sum() - middle
    side = np.sign(peak[even].sum())
    on_a_cell = (abs(peak - side / 2) < ON_A_CELL) & (side * centroid > 0.25)
    # STPSF draws about the middle, and CRPIX can say the same of any file.
    stated = "DET_SAMP" in psf.header or all(
        number(psf.header, f"CRPIX{axis}") == at + 1
        for axis, at in zip((2, 1), middle, strict=True)
    )
    if even.any() and on_a_cell[even].all() and not stated:
        y, x = middle + even * side / 2 + 1
        notes.append(
            f"{psf.label}: the PSF is drawn about FITS pixel ({x:g}, {y:g}), half a cell from the "
            "middle of its array; that pixel is taken as its centre"
        )
        return np.pad(kernel, [(int(e and side < 0), int(e and side > 0)) for e in even])
    if even.any() or abs(peak).max() > 0.5:
        notes.append(
            f"{psf.label}: the PSF's centre is taken to be the middle of its array; its peak is "
            f"({peak[1]:+.1f}, {peak[0]:+.1f}) cells from there, and its centroid "
            f"({centroid[1]:+.1f}, {centroid[0]:+.1f})"
        )
    return kernel


def _peak(kernel: np.ndarray) -> np.ndarray:
    """(y, x) in cells, of a Gaussian through the brightest cell and its neighbours on each axis."""
    y, x = np.unravel_index(kernel.argmax(), kernel.shape)
    peak = np.array([y, x], dtype=float)
    for axis, (line, at) in enumerate(((kernel[:, x], y), (kernel[y], x))):
        near = np.pad(line, 1)[at : at + 3] / line[at]
        before, _, after = np.log(near.clip(min=1e-6))
        if before + after < 0:
            peak[axis] += (before - after) / (2 * (before + after))
    return peak
