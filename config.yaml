# The paper's experiment. These are the defaults, so your own file need state only what differs.
# Relative paths are relative to this file.

output: results                 # folder for everything that a run writes
seed: 0                         # of every random draw
device: auto                    # cpu or cuda; auto takes a GPU where there is one
cosmology: Planck18             # or Planck15, Planck13, WMAP9, WMAP7, WMAP5
redshifts: {lens: 0.5, source: 1.0}

detector:
  pixel_scale: 0.05             # arcsec
  pixels: 90                    # along each side
  subsamples: 3                 # rays along each side of a pixel
  kernel_truncation: 3          # standard deviations at which a ray's kernel is cut;
                                # raised to 4 when noise is set, as 3 makes every χ² 10 % low
  psf:                          # empty for none; {fwhm: arcsec}; or {file, hdu, supersampling},
                                # whose supersampling is by default its header's, or else 1
  noise:                        # empty for σ = 1. In units of the source's peak: {sigma: …} or
                                # {map: {file, hdu, kind}}, with kind auto, sigma, variance or
                                # weight (1/σ²); or {exposure_time, zero_point, sky, read_noise,
                                # exposures, source_magnitude}. Any of them can add correlation:
                                # none (the default), the coefficient of adjacent pixels (0 to 0.5)
                                # or a FITS stamp. The PSF must then be the resampled image's
  bands:                        # several images, by name: each has any of pixel_scale, pixels, psf
                                # and noise, and takes the rest from above. See docs/bands.md
  visibilities:                 # an array in place of psf and noise: {file, source_flux}, with the
                                # file's baselines and weights. See docs/visibilities.md

annulus:                        # where the data and the modes are; centred on the origin
  r_in: 1.0                     # arcsec
  r_out: 2.0                    # arcsec
  m_max: auto                   # highest azimuthal order; auto is π r_out / pixel_scale
  n_max: auto                   # highest radial order; auto is (r_out − r_in) / pixel_scale

source:
  image: builtin                # or the path or URL of a FITS, PNG, JPEG or TIFF file
  sha256:                       # checksum that the file must have; empty for any
  fov_kpc: 6                    # side of the source grid, kpc
  crop: true                    # keep the central square; false pads to a square
  sky: auto                     # subtracted, in the file's units; auto is the border's median
  clip: true                    # set what falls below the sky to 0
  taper: 0.1                    # share of the side that fades out at each edge; 0 for none
  resolutions: [64, 128, 256, 512, 1024, 2048]   # source pixels along each side

macro:
  parametrization: cartesian    # or polar, the paper's, whose angles vanish at zero amplitude
  multipoles: [3, 4, 5]         # orders that are free; circular, whatever the lens's axis ratio
  parts: []                     # more that is free: dipole (m = 1), elliptical_multipoles (3 and 4)
  multipole_prior: 0.01         # in the fit of an observed lens, the r.m.s. a_4/θ_E; half for other ℓ
  slope_prior: 0.15             # and that of t about the lens's own; 1e-6 holds it

# Each lens may set x0, y0, einstein_radius (arcsec; default 0, 0, 1.5), the slope t (1), the axis
# ratio q (1), the shear gamma_ext (0), multipole amplitudes a_3, a_4, … (arcsec; 0), and the
# angles phi, phi_ext, phi_3, … (radians from +x; 0). Your table replaces this one.
# An observed lens has `coolest: file.json`, or `observation: {image, noise, psf, mask,
# pixel_scale}` with any `redshifts` and hint of its einstein_radius; see docs/observations.md.
# `bands` or `visibilities` can stand in for `observation`. `neighbours` overrules those found.
lenses:
  ring: {q: 1.0, x0: 0.0}
  double: {q: 1.0, x0: 0.5}
  quad: {q: 0.7, x0: 0.3}
  arcs: {q: 1.0, x0: 0.2}

sample:                         # a CSV file with one observed lens a row: name, image, noise, psf,
                                # z_lens, z_source, and optionally mask, pixel_scale and
                                # einstein_radius. Remove `lenses` above to run these alone

prior:
  kind: fgl                     # Fisher Graph Laplacian; or tikhonov, gradient, curvature, matern
  strengths: [0.01, 1]          # λ; or evidence, to let the Bayesian evidence choose it
  length: 0.1                   # for matern: correlation length, arcsec
  smoothness: 1.5               # for matern: ν
  compare: []                   # kinds to set side by side at equal effective numbers of parameters
  observed: auto                # for an observed lens's maps and forecasts: fit, its own priors, or
                                # configured, these; auto is fit while kind is fgl

solver:
  method: auto                  # direct, or cg for the paper's conjugate gradients
  chunks: auto                  # jobs among which each case's modes are divided; auto splits
                                # only a case that takes many minutes
  memory_gb: 4                  # that a solver may plan for, GB
  tolerance: 1.0e-8             # relative residual at which conjugate gradients stop
  max_iterations: 2000          # after which they fail the job
  products: autodiff            # for cg: JVP and VJP of the simulator, or sparse for the matrix
  probes: 16                    # for cg by autodiff: vectors of the Hutchinson preconditioner

haloes:
  relations: auto               # of concentration: paper, or colossus, which depends on redshift;
                                # auto is paper for a simulated lens, and else colossus
  scatter: auto                 # of concentration, dex; auto is 0.15 for colossus and 0 for paper
  subhaloes: auto               # moline, which are stripped and so more concentrated, or field;
                                # auto is field with the paper's relation, and else moline
  subhalo_distance: 0.3         # of moline's from the lens's centre, in its virial radii

populations:
  realizations: 100             # of each model
  window: auto                  # [low, high] k of the slope's fit, arcsec⁻¹; auto ends at Nyquist
  models:                       # your table replaces this one
    cdm:
      mass_min: 1.0e+6          # M☉
      mass_max: 1.0e+9          # M☉
      slope: 1.9                # dn/dm ∝ m^−slope
      mean_convergence: 2.0e-3  # of the population before any suppression
      line_of_sight: 0          # factor on the field's mass function; 1 for haloes in front and behind
      half_mode_mass: 0         # M☉; 0 is cold dark matter
      suppression: 1.3          # β in (1 + half_mode_mass/m)^−β
      catalogue:                # a CSV file of haloes, in place of the mass function
    wdm: {half_mode_mass: 9.0e+7}

subhalos:                       # sensitivity to single haloes
  masses: []                    # M200, M☉; empty for no map
  redshifts: []                 # of other planes to map, besides the lens's
  threshold: 25                 # Δχ² that counts as a detection, unless completeness measures it
  count_to:                     # M200, M☉; detections go on past each model's mass_max, to this
  truncation:                   # r_t / r_s; empty for untruncated NFW
  pixels: auto                  # along each side of the map; auto covers the image
  pixel_scale: auto             # of the map, arcsec; auto is the detector's

forecast:                       # band powers, and lenses needed to tell the models from the first
  significance:                 # standard deviations; empty for no forecast
  bands: 6                      # of wavenumber

search:                         # for perturbers, in every observed lens
  enabled: false
  false_alarm_rate: 0.01        # the share of lenses without a perturber that have a detection
  scale_radii: [0.03, 0.12, 0.5]  # of the NFW haloes that are mapped, arcsec
  profiles: [nfw, pseudo_jaffe]   # to refit a candidate with; and truncated_nfw
  most_detections: 3            # in one lens
  free_redshift: true           # also refit each detection along the line of sight
  inject:                       # [{x, y, mass}] to search the simulated lenses too, with these

completeness:                   # haloes put into every observed lens's image, and searched for
  enabled: false
  haloes: 16                    # in each lens, one at a time

posterior:                      # draws of every observed lens, and of its detected haloes
  enabled: false
  chains: 4
  draws: 100                    # in each chain

limits:                         # on dark matter, from a search of all the observed lenses
  enabled: false
  half_mode_mass: [1.0e+6, 1.0e+13]     # M☉; the prior is uniform in the logarithm
  subhalo_fraction: [0.001, 0.1]        # likewise; of the lens's projected mass, were it cold
  dense_share: [0.001, 1]       # likewise, as are the next eight; of the subhaloes, that collapsed
  subhalo_concentration: [0.6, 2.5]     # factor on their median
  field_concentration: [0.8, 1.25]      # and on that of the haloes along the line of sight
  warm_concentration: [0.085, 0.34]     # γ in their fall by (1 + 60 half_mode_mass/m)^−γ
  line_of_sight_amplitude: [0.7, 1.4]   # factor on line_of_sight
  shining_mass: [3.0e+10, 1.0e+12]      # M200 at which half of the haloes pass for neighbours
  completeness: [0.4, 2]        # the haloes that are detected, over those that injections imply
  false_alarm_gradient: [0.7, 7]        # of false alarms, in a lens that is ten times as sensitive
  false_alarms: auto            # their true rate over search.false_alarm_rate; auto is 0.3 to 5,
                                # and under a rate of 0.01 it reaches up to a true rate of 0.05
  dense_concentration: 5        # of a collapsed subhalo, over the others' cold median
  masses: [1.0e+6, 1.0e+11]     # M200 of the subhaloes, M☉
  field_mass_max: 1.0e+12       # and of the heaviest halo along the line of sight
  slope: 1.9                    # of the subhaloes' mass function
  suppression: 1.3              # β in (1 + half_mode_mass/m)^−β
  line_of_sight: 1              # factor on the field's mass function
  bands: [1, 4, 10, 25]         # edges of the bands in which the field's power is measured, arcsec⁻¹

survey:                         # a forecast of that limit; it needs a PSF and an exposure
  lenses:                       # how many to draw; or
  table:                        # a CSV file with einstein_radius, and any of the next eight
  simulate:                     # only so many of those, mostly bright, each weighted; empty for all
  einstein_radius: [0.5, 1.5]   # arcsec. Each is drawn evenly; the two radii in the logarithm
  q: [0.6, 1]
  gamma_ext: [0, 0.08]
  z_lens: [0.3, 1]
  z_source: [1, 3]
  lens_magnitude: [20, 22]
  source_magnitude: [23, 25.5]  # unlensed
  source_radius: [0.1, 0.4]     # of half its light, arcsec
  source_offset: [0, 0.5]       # from the lens, in Einstein radii
  subhalo_fraction: 0.01        # of the cold universe that is simulated
  usable_share: 0.8             # of the lenses, whose fits are good
  threshold_factors: [1.8, 2.3, 3.0]    # on a lens's threshold, each as likely, for its roughness
  sizes: [100, 300, 1000, 3000, 10000, 30000, 100000]   # of the surveys to forecast

sweep: auto                     # whether to make the paper's T, populations and maps; auto does,
                                # unless there is `limits` or `survey`

fiducial: auto                  # or {lens, resolution, strength}; auto is the last of each list

figures:
  formats: [pdf, png]           # and svg
  dpi: 200                      # dots per inch
