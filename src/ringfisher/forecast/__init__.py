"""What a telescope would detect. Each answer is one more use of P⊥."""
