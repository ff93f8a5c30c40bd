# Euclid VIS: the four long exposures of the Wide Survey.
# Sources are at the end.
detector:
  pixel_scale: 0.1              # arcsec [1]
  pixels: 45                    # our choice: a field of 4.5 arcsec
  # A Gaussian is our choice. It has no wings, and makes Δχ² here 1.5 times what a real PSF gave.
  # Before you quote a number, give your own PSF: {file: psf.fits}. It must be that of a resampled
  # image; with the PSF of a single exposure, set correlation to none.
  psf: {fwhm: 0.186}            # arcsec; derived: 0.16 [2], and the blur of resampling [4]
  noise:
    exposure_time: 2260         # s in all: 4 × 565 [1]
    exposures: 4                # [1]
    zero_point: 25.72           # AB magnitude of 1 electron/s; second-hand [3]
    sky: 22.3                   # AB mag/arcsec²; second-hand [3]
    read_noise: 4.2             # electrons per pixel and exposure; second-hand [3]; < 4.4 in [1]
    source_magnitude: 23        # AB, unlensed; our choice
    correlation: 0.24           # of adjacent pixels; measured [4]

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

# [1] Euclid Consortium, "The VIS Instrument": https://www.euclid-ec.org/public/mission/vis/
# [2] arXiv:2503.15303, abstract: VIS in the first quick data release
# [3] lenstronomy 1.14.2, SimulationAPI/ObservationConfig/Euclid.py, which names the Euclid
#     papers that it takes them from
# [4] The sky of a cut-out of the first quick release has an autocovariance of about 0.46 σ² at
#     lag 0 and 0.11 σ² at lag 1.
#     Resampling that correlates noise by c adds 5.55 c/(1 + 2c) pixels² to FWHM²
