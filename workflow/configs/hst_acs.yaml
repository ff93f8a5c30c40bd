# HST ACS/WFC in F814W: one orbit, as COSMOS took it.
# Sources are at the end.
detector:
  pixel_scale: 0.05             # arcsec [1]
  pixels: 90                    # our choice: a field of 4.5 arcsec
  # A Gaussian is our choice. It has no wings, and makes Δχ² here 1.4 times what a real PSF gave.
  # Before you quote a number, give your own PSF: {file: psf.fits}. It must be that of a resampled
  # image; with the PSF of a single exposure, set correlation to none.
  psf: {fwhm: 0.102}            # arcsec; derived: 0.09 [2], and the blur of resampling [7]
  noise:
    exposure_time: 2028         # s in all [3]
    exposures: 4                # [4]
    zero_point: 25.95           # AB magnitude of 1 electron/s; derived [5]; drifts with the date
    # Our choice, between 22.25 on average and 21.5 in the ecliptic, both derived from [6].
    sky: 22.0                   # AB mag/arcsec²
    # Derived from [1]: 4.7, the middle of 3.75 to 5.65, in quadrature with the shot noise of
    # a dark current of 0.0161 electrons/s over 507 s.
    read_noise: 5.5             # electrons per pixel and exposure
    source_magnitude: 23        # AB, unlensed; our choice
    correlation: 0.24           # of adjacent pixels; measured [7]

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

# [1] ACS Instrument Handbook, section 3.5, table 3.1: https://hst-docs.stsci.edu/acsihb
# [2] Scoville et al. 2007, ApJS 172, 38, abstract
# [3] Koekemoer et al. 2007, arXiv:astro-ph/0703095, abstract
# [4] https://irsa.ipac.caltech.edu/data/COSMOS/images/acs_2.0/ACS_INFO_2.0.txt
# [5] PHOTFLAM = 6.955e-20 and PHOTPLAM = 8061 in an image of RX J1131−1231 from June 2004
# [6] The ACS team's sky rates, before launch: http://adcam.pha.jhu.edu/instrument/detectors/zeropoint/
# [7] The sky of SLACS J0946+1006 has an autocovariance of 0.46 σ² at lag 0 and 0.11 σ² at lag 1.
#     Resampling that correlates noise by c adds 5.55 c/(1 + 2c) pixels² to FWHM²
