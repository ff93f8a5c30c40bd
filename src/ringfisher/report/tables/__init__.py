"""Summaries of one lens's part of the result stores."""
