"""One file a figure, each with a `draw` that plots stored results and computes nothing."""
