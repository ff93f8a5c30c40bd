"""Uses of P⊥, and the tables and figures of their results."""
