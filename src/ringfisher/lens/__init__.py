"""The detector's rays, the macro-model that bends them, and the distances involved."""
