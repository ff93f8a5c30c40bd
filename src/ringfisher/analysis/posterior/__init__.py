"""Draws from the posterior of a fitted lens, where its Gaussian errors will not do."""
