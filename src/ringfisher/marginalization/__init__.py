"""What is left of a response once the macro-model and the source have absorbed what they can."""
