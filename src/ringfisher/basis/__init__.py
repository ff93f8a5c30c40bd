"""Eigenfunctions of the Laplacian on an annulus with Neumann boundaries."""
