"""One module a figure. They draw stores and tables, and compute nothing."""
