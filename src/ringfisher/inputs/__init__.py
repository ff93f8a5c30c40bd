"""What users hand over: the configuration and the source picture. Nothing here imports torch."""
