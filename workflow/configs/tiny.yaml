# Every output in about a minute, for tests. The numbers mean nothing.
device: cpu
detector: {pixel_scale: 0.15, pixels: 30, subsamples: 2}
annulus: {m_max: 12, n_max: 3}
source: {resolutions: [16, 32]}
lenses:
  quad: {q: 0.7, x0: 0.3}
  arcs: {x0: 0.2}
prior: {strengths: [0.1]}
solver: {chunks: 2}
populations:
  realizations: 4
  models: {cdm: {mass_min: 1.0e+7}, wdm: {mass_min: 1.0e+7, half_mode_mass: 9.0e+7}}
figures: {dpi: 60}
