"""Turn decoded PNG, JPEG or TIFF samples into upright luminance."""

import numpy as np

_REC_601 = (0.299, 0.587, 0.114)


def luminance(samples: np.ndarray, channels: str, full: float) -> tuple[np.ndarray, list[str]]:
    """Reduce `[row, column, channel]` to float64 0.299 R + 0.587 G + 0.114 B, over black.

    `channels` is "L", "RGB" or "CMYK", followed by "A" for an alpha not yet multiplied in.
    `full` is the value of full ink or opacity. Inks give R = (full − C)(1 − K/full), and so on.
    """
    notes = []
    # One channel at a time, so that a large picture is never held three times in float64.
    if channels.startswith("L"):
        plane = samples[..., 0].astype(np.float64)
    else:
        plane = np.zeros(samples.shape[:2])
        for index, weight in enumerate(_REC_601):
            plane += np.float64(weight) * samples[..., index]
        notes.append(f"Rec. 601 luminance of {channels.removesuffix('A')}")
    if channels.startswith("CMYK"):
        plane = (full - plane) * (1 - samples[..., 3] / np.float64(full))
    if channels.endswith("A"):
        plane *= samples[..., len(channels) - 1] / np.float64(full)
        notes.append("alpha composited over black")
    return plane, notes


def upright(plane: np.ndarray, orientation: int) -> tuple[np.ndarray, list[str]]:
    """Apply an EXIF orientation (1 to 8) as a viewer would, then put row 0 at the bottom."""
    if orientation in (5, 6, 7, 8):
        plane = plane.T
    if orientation in (2, 3, 6, 7):
        plane = plane[:, ::-1]
    if orientation in (3, 4, 7, 8):
        plane = plane[::-1]
    notes = [f"EXIF orientation {orientation} applied"] if orientation in range(2, 9) else []
    return plane[::-1], notes
