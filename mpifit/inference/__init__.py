"""Likelihood, optimisers and tree search. Knows no MPI and no files."""
