"""Ways to apply Q. `base` holds the interface, and `choice` picks one."""
