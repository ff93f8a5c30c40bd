"""What a survey of simulated lenses would detect, and the limit that it would set."""
