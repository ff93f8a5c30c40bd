"""The two uses of submitit: the workflow's controller, and arrays of cases."""
