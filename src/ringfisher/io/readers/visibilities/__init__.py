"""Visibilities from any of their formats, and the dirty image that stands for them."""
