"""How many of a PSF's cells span a pixel, by its header and the settings."""

from ringfisher.errors import InputError
from ringfisher.io.readers.pixel_scale import differ, keyword_scale, wcs_scales
from ringfisher.io.readers.planes import Layer, number
from ringfisher.io.settings.instrument import MAX_SUPERSAMPLING


def supersampling_of(psf: Layer, pixel_scale: float, given: int | None, by: str) -> tuple[int, str]:
    """The factor for pixels of `pixel_scale` arcsec, and what states it."""
    sizes = keyword_scale(psf) or wcs_scales(psf)
    claims = {
        f"its {key} (cells of {cell:.4g} arcsec)": pixel_scale / cell for key, cell in sizes.items()
    }
    # A count is per pixel of the camera, which drizzled pixels are not. So a cell's size outranks
    # it where a setting agrees, and in the files of POPPY and STPSF, which define both.
    if not (sizes and (given or ("PIXELSCL" in sizes and "DET_SAMP" in psf.header))):
        claims |= _counts(psf)
    if given:
        agreeing = {why: factor for why, factor in claims.items() if not differ(factor, given)}
        claims = (agreeing if sizes and agreeing else claims) | {by: given}
    why, factor = next(iter(claims.items()), ("default", 1))
    if any(differ(factor, other) for other in claims.values()):
        listed = ", but ".join(f"{other:.3g} by {why}" for why, other in claims.items())
        raise InputError(
            f"{psf.origin}: the PSF's supersampling is {listed}. Correct the one that is wrong."
        )
    for whole in range(1, MAX_SUPERSAMPLING + 1):
        if not differ(factor, whole):
            return whole, why
    raise InputError(
        f"{psf.origin}: by {why}, {factor:.3g} of the PSF's cells span a pixel of {pixel_scale:g} "
        f"arcsec. Resample the PSF so that a whole number from 1 to {MAX_SUPERSAMPLING} do, or "
        "correct the header."
    )


def _counts(psf: Layer) -> dict[str, float]:
    """Cells to a pixel's side, by each keyword that states it."""
    if psf.text("EXTNAME").upper() in ("DET_SAMP", "DET_DIST"):
        return {f"its EXTNAME {psf.text('EXTNAME')}": 1}  # binned, whatever its keywords still say
    cards = psf.shared | psf.header
    # Beside DET_SAMP, OVERSAMP is the padding of POPPY's Fourier transforms.
    keys = ["DET_SAMP"] if "DET_SAMP" in cards else ["OVERSAMP", "OSAMP", "OVERSAMPLING"]
    counts = {f"its {key}": number(cards, key) for key in keys}
    if step := number(cards, "PSF_SAMP"):  # PSFEx's, in pixels
        counts["its PSF_SAMP"] = 1 / step
    return {why: count for why, count in counts.items() if count > 0}
