"""The Python API: one module for each command, whose function checks its arguments and plans the analysis."""
