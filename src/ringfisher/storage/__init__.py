"""Files: atomic writes, the chunks that jobs exchange, and the result stores."""
