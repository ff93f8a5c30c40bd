"""The jobs a configuration asks for, and what they cost. Nothing here imports torch."""
