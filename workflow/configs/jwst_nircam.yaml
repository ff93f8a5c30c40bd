# JWST NIRCam in F150W, at the native pixel scale and the depth of COSMOS-Web.
# Far more costly than the other two: see `ringfisher plan` for its memory before you run it.
#
# [1] lenstronomy 1.14.2, SimulationAPI/ObservationConfig/JWST.py, which calls its values
#     provisional. Check the zero point and the sky against the JWST exposure time calculator.
detector:
  pixel_scale: 0.031            # arcsec [1]
  pixels: 146                   # our choice: a field of 4.5 arcsec
  psf: {fwhm: 0.05}             # arcsec [1]; the Gaussian shape is our choice, and has no wings
  noise:
    exposure_time: 2056         # s in all: 8 × 257 [1]
    exposures: 8                # [1]
    zero_point: 28.02           # AB magnitude of 1 electron/s [1]
    # [1] has 29.96, far darker than the zodiacal light if it is per arcsec², as it says.
    # It is our choice to read it as per pixel: 29.96 + 2.5 log10(0.031²).
    sky: 22.42                  # AB mag/arcsec²
    read_noise: 15.77           # electrons per pixel and exposure [1]
    source_magnitude: 23        # AB, unlensed; our choice

# Our choice: the modes of 0.05 arcsec pixels. Those of the native scale are 2.6 times as many.
annulus: {m_max: 126, n_max: 20}

# The rest is our choice, and the same for each of the three telescopes.
lenses:
  arcs: {x0: 0.2}
source: {resolutions: [128]}
prior: {kind: gradient, strengths: evidence}
subhalos: {masses: [1e7, 3e7, 1e8, 3e8, 1e9, 3e9, 1e10, 3e10]}
populations: {realizations: 100}
forecast: {significance: 3}
