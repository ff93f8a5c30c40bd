"""Settings, readers of users' files, and the files that a run writes. Nothing imports torch."""
