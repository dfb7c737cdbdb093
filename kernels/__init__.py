"""Compiled code: arrays and integers in, arrays out. Imports nothing else of mpifit."""
