"""Uses of a fit: maps, forecasts, the search, limits and surveys."""
