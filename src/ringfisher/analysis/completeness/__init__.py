"""How many of the haloes that are put into a lens's own image its search detects."""
