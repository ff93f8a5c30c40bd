"""Parts that `macro.parts` adds by their file's name. Each file has a function `parts`."""
