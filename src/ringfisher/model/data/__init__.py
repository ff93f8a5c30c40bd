"""From the sky to whitened data: pixels, the PSF, the noise, and mocks."""
