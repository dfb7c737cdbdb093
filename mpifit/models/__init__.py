"""Substitution models: symmetries, model strings, rate heterogeneity and criteria."""
