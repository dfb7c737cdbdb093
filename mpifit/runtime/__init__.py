"""Executors, checkpoints, the results store and progress. Knows no phylogenetics."""
