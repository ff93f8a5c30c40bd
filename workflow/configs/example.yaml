# Three mock lenses: one has a neighbour, and one a dark halo at (−1.0″, 0.95″).
# For your own, name your table.
sample: example/lenses.csv
limits: {}                      # fit each lens, search it, and limit dark matter with all of them
