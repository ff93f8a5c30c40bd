"""The macro-model, and rays traced through it to a detector."""
