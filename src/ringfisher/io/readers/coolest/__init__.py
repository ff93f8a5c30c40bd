"""Lens models in the COOLEST standard (Galan et al. 2023): a JSON file and its FITS files."""

from ringfisher.io.readers.coolest.reader import read_coolest, side_files

__all__ = ["read_coolest", "side_files"]
