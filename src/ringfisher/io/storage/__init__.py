"""Atomic writes, the chunks that jobs exchange, result stores and tables."""
