"""Tables from the stores, and figures from both. They compute no science."""
