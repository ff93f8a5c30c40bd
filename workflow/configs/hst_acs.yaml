# HST ACS/WFC in F814W: one orbit.
#
# [1] ACS Instrument Handbook, section 3.5, table 3.1: https://hst-docs.stsci.edu/acsihb
# [2] Scoville et al. 2007, ApJS 172, 38, abstract: the COSMOS imaging in F814W
# [3] https://irsa.ipac.caltech.edu/data/COSMOS/images/acs_2.0/ACS_INFO_2.0.txt
# [4] share_tools/lens_information.py in https://github.com/dartoon/lens_host_reconstruction
detector:
  pixel_scale: 0.05             # arcsec [1]
  pixels: 90                    # our choice: a field of 4.5 arcsec
  psf: {fwhm: 0.09}             # arcsec [2]; the Gaussian shape is our choice, and has no wings
  noise:
    exposure_time: 2000         # s in all; our choice, for one orbit
    exposures: 4                # in an orbit of COSMOS [3]
    zero_point: 25.96           # AB magnitude of 1 electron/s [4]; it drifts with the date
    sky: 22.0                   # AB mag/arcsec²; our choice, as it depends on the pointing
    read_noise: 4.7             # electrons per pixel and exposure; the middle of 3.75 to 5.65 [1]
    source_magnitude: 23        # AB, unlensed; our choice

# The rest is our choice, and the same for each of the three telescopes.
lenses:
  arcs: {x0: 0.2}
source: {resolutions: [128]}
prior: {kind: gradient, strengths: evidence}
subhalos: {masses: [1e8, 3e8, 1e9, 3e9, 1e10, 3e10]}
populations: {realizations: 100}
forecast: {significance: 3}
