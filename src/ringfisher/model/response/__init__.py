"""The simulator and its derivatives."""
