"""Populations of NFW haloes, and their coefficients in the annulus basis."""
