# Euclid VIS: the four long exposures of the Wide Survey.
#
# [1] lenstronomy 1.14.2, SimulationAPI/ObservationConfig/Euclid.py, which calls its values
#     provisional and names the Euclid papers that they come from
# [2] Euclid Consortium, "The VIS Instrument": https://www.euclid-ec.org/public/mission/vis/
# [3] arXiv:2503.15303, abstract: VIS in the first quick data release
detector:
  pixel_scale: 0.1              # arcsec [2]
  pixels: 45                    # our choice: a field of 4.5 arcsec
  psf: {fwhm: 0.16}             # arcsec [1, 3]; the Gaussian shape is our choice, and has no wings
  noise:
    exposure_time: 2260         # s in all: 4 × 565 [2]
    exposures: 4                # [1, 2]
    zero_point: 25.72           # AB magnitude of 1 electron/s [1]
    sky: 22.3                   # AB mag/arcsec² [1]
    read_noise: 4.2             # electrons per pixel and exposure [1]; below 4.4 in [2]
    source_magnitude: 23        # AB, unlensed; our choice

# The rest is our choice, and the same for each of the three telescopes.
lenses:
  arcs: {x0: 0.2}
source: {resolutions: [128]}
prior: {kind: gradient, strengths: evidence}
subhalos: {masses: [1e8, 3e8, 1e9, 3e9, 1e10, 3e10]}
populations: {realizations: 100}
forecast: {significance: 3}
