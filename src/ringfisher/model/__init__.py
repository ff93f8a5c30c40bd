"""The lens, the source, the instrument and the haloes, and the image's response to them."""
