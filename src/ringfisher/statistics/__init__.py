"""Summaries of per-mode results."""
