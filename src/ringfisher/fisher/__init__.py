"""P⊥: what is left of a response once the source and the macro-model have absorbed theirs."""
