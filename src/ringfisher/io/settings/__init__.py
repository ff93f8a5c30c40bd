"""The schema of the configuration, a few sections to a file. `config.yaml` explains each key."""
