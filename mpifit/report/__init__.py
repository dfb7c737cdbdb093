"""Tables and text, made from a results file alone."""
