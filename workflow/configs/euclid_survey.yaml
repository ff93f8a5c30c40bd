# What the lenses of Euclid's Wide Survey could say of dark matter.
# `ringfisher init --telescope euclid_vis` writes the source of each figure of the detector.
detector:
  pixel_scale: 0.1              # arcsec
  pixels: 45                    # not used: each lens has a frame to suit it
  psf: {fwhm: 0.186}            # arcsec. A Gaussian overstates Δχ², so give your own: {file: psf.fits}
  noise:
    exposure_time: 2260         # s in all
    exposures: 4
    zero_point: 25.72           # AB magnitude of 1 electron/s
    sky: 22.3                   # AB mag/arcsec²
    read_noise: 4.2             # electrons per pixel and exposure
    source_magnitude: 23        # not used: each lens has its own
    correlation: 0.24           # of adjacent pixels

# The ranges are our choice, and no model of which lenses Euclid finds. If you have one, give its
# lenses as `table: lenses.csv`. Each is drawn evenly; the two radii in the logarithm.
survey:
  lenses: 10000                 # to draw
  simulate: 150                 # of those, mostly the bright ones; each stands for many
  einstein_radius: [0.5, 1.5]   # arcsec
  q: [0.6, 1]
  gamma_ext: [0, 0.08]
  z_lens: [0.3, 1]
  z_source: [1, 3]
  lens_magnitude: [20, 22]      # AB
  source_magnitude: [23, 25.5]  # AB, unlensed
  source_radius: [0.1, 0.4]     # of half its light, arcsec
  source_offset: [0, 0.5]       # from the lens, in Einstein radii
  subhalo_fraction: 0.01

# False alarms outnumber the haloes even so, and would ten times more at the default of 0.01.
search: {enabled: false, false_alarm_rate: 0.001}
