"""Random populations of NFW subhaloes and their coefficients in the annulus basis."""
