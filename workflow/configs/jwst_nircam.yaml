# JWST NIRCam in F277W, at the native pixel scale and the depth of COSMOS-Web.
#
# [1] lenstronomy 1.14.2, SimulationAPI/ObservationConfig/JWST.py, which calls its values
#     provisional. Check the zero point and the sky against the JWST exposure time calculator.
detector:
  pixel_scale: 0.063            # arcsec [1]
  pixels: 72                    # our choice: a field of 4.5 arcsec
  psf: {fwhm: 0.092}            # arcsec [1]; the Gaussian shape is our choice, and has no wings
  noise:
    exposure_time: 2056         # s in all: 8 × 257 [1]
    exposures: 8                # [1]
    zero_point: 26.49           # AB magnitude of 1 electron/s [1]
    # [1] has 28.96, far darker than the zodiacal light if it is per arcsec², as it says.
    # It is our choice to read it as per pixel: 28.96 + 2.5 log10(0.063²).
    sky: 22.96                  # AB mag/arcsec²
    read_noise: 13.25           # electrons per pixel and exposure [1]
    source_magnitude: 23        # AB, unlensed; our choice

# The rest is our choice, and the same for each of the three telescopes.
lenses:
  arcs: {x0: 0.2}
source: {resolutions: [128]}
prior: {kind: gradient, strengths: evidence}
subhalos: {masses: [1e8, 3e8, 1e9, 3e9, 1e10, 3e10]}
populations: {realizations: 100}
forecast: {significance: 3}
