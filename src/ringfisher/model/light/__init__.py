"""Light that is linear in its amplitudes, lensed or not, and the pictures of sources."""
