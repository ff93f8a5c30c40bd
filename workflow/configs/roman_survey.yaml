# What the lenses of Roman's High Latitude Wide Area Survey could say of dark matter: its medium
# tier, in F129. The figures are second-hand, from lenstronomy 1.14.2's
# SimulationAPI/ObservationConfig/Roman.py, which names the mission's documents that it read.
detector:
  pixel_scale: 0.11             # arcsec
  pixels: 45                    # not used: each lens has a frame to suit it
  # Derived: 0.106, and the blur of resampling, with the correlation below. A Gaussian overstates
  # Δχ², so give your own: {file: psf.fits}
  psf: {fwhm: 0.148}            # arcsec
  noise:
    exposure_time: 642          # s in all: 6 × 107
    exposures: 6
    zero_point: 26.35           # AB magnitude of 1 electron/s
    sky: 22.99                  # AB mag/arcsec², at the least zodiacal light
    read_noise: 8.5             # electrons per pixel and exposure
    source_magnitude: 23        # not used: each lens has its own
    correlation: 0.24           # of adjacent pixels; our choice, as measured for Euclid

# The ranges are our choice, and no model of which lenses Roman finds. If you have one, give its
# lenses as `table: lenses.csv`. config.yaml has the ranges that are not given here.
survey:
  lenses: 10000                 # to draw
  simulate: 150                 # of those, mostly the bright ones; each stands for many
  lens_magnitude: [18.5, 20.5]  # AB; an elliptical galaxy is brighter here than in Euclid's VIS

# At the default of 0.01, false alarms would far outnumber the haloes.
search: {enabled: false, false_alarm_rate: 0.001}
