# JWST NIRCam in F277W: the four exposures of COSMOS-Web, at the native pixel scale.
# Sources are at the end.
detector:
  pixel_scale: 0.063            # arcsec [1]
  pixels: 72                    # our choice: a field of 4.5 arcsec
  # A Gaussian is our choice. It has no wings, and makes Δχ² here 1.9 times what a real PSF gave.
  # Before you quote a number, give your own PSF: {file: psf.fits}. It must be that of a resampled
  # image; with the PSF of a single exposure, set correlation to none.
  psf: {fwhm: 0.112}            # arcsec; derived: 0.092, second-hand [2], and resampling [7]
  noise:
    exposure_time: 1028         # s in all: 4 × 257; second-hand [3]
    exposures: 4                # second-hand [3]
    # Derived: 1 DN/s is 27.28 in module A and 27.43 in B [4], and a DN is 1.82 electrons [5].
    # The 26.5 of a calibrated image is for 1 MJy/sr [1], and does not belong here.
    zero_point: 28.0            # AB magnitude of 1 electron/s
    # Derived from 0.16 MJy/sr at 2.8 µm [6]. A dark field is our choice: COSMOS, near the
    # ecliptic, is brighter. The JWST Backgrounds Tool gives yours.
    sky: 22.46                  # AB mag/arcsec²
    # That of a fit to a 1000 s ramp [5], which is our choice; two reads alone give 13.25.
    read_noise: 9.3             # electrons per pixel and exposure
    source_magnitude: 23        # AB, unlensed; our choice
    correlation: 0.29           # of adjacent pixels; measured [7]

# The rest is our choice, and the same for each telescope. Change it to suit your lens.
lenses:
  arcs: {x0: 0.2}
source: {resolutions: [128]}
prior: {kind: gradient, strengths: evidence}
subhalos: {masses: [1e8, 3e8, 1e9, 3e9, 1e10, 3e10], count_to: 3e10}  # much heavier ones would shine
haloes: {relations: colossus}
# These haloes end at 1e9 M☉: they are the unresolved field, for tables/lenses_needed.csv.
populations:
  realizations: 100
  models: {cdm: {line_of_sight: 1}, wdm: {line_of_sight: 1, half_mode_mass: 9e7}}
forecast: {significance: 3}

# [1] JDox, "NIRCam Absolute Flux Calibration and Zeropoints": https://jwst-docs.stsci.edu
# [2] lenstronomy 1.14.2, SimulationAPI/ObservationConfig/JWST.py
# [3] A summary of the survey's papers: https://api.emergentmind.com/topics/cosmos-web-survey
# [4] mirage/config/NIRCam_zeropoints.list in https://github.com/spacetelescope/mirage
# [5] JDox, "NIRCam Detector Performance"; second-hand, from the copy of its table in
#     https://github.com/sail-c/jwst-spring
# [6] background.txt in https://github.com/spacetelescope/jwst_backgrounds
# [7] The sky of the COSMOS-Web ring, on pixels of 0.06 arcsec, has an autocovariance of 0.086 σ² at
#     lag 0 and 0.025 σ² at lag 1. Only their ratio is used, since that map's σ is too high.
#     Resampling that correlates noise by c adds 5.55 c/(1 + 2c) pixels² to FWHM²
