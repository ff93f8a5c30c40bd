"""One file a stage. Its `run` reads the job's inputs, calls the science and writes the result."""
