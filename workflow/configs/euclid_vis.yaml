# Euclid VIS: the four long exposures of the Wide Survey.
# Sources are at the end.
detector:
  pixel_scale: 0.1              # arcsec [1]
  pixels: 45                    # our choice: a field of 4.5 arcsec
  # A Gaussian is our choice. It has no wings, and makes Δχ² here 1.8 times what a real PSF gave.
  # Before you quote a number, give your own PSF: {file: psf.fits}.
  psf: {fwhm: 0.16}             # arcsec [2]
  noise:
    exposure_time: 2260         # s in all: 4 × 565 [1]
    exposures: 4                # [1]
    zero_point: 25.72           # AB magnitude of 1 electron/s; second-hand [3]
    sky: 22.3                   # AB mag/arcsec²; second-hand [3]
    read_noise: 4.2             # electrons per pixel and exposure; second-hand [3]; < 4.4 in [1]
    source_magnitude: 23        # AB, unlensed; our choice

# The rest is our choice, and the same for each telescope. Change it to suit your lens.
lenses:
  arcs: {x0: 0.2}
source: {resolutions: [128]}
prior: {kind: gradient, strengths: evidence}
subhalos: {masses: [1e8, 3e8, 1e9, 3e9, 1e10, 3e10]}
populations: {realizations: 100}
forecast: {significance: 3}

# [1] Euclid Consortium, "The VIS Instrument": https://www.euclid-ec.org/public/mission/vis/
# [2] arXiv:2503.15303, abstract: VIS in the first quick data release
# [3] lenstronomy 1.14.2, SimulationAPI/ObservationConfig/Euclid.py, which names the Euclid
#     papers that it takes them from
