"""Numerical layers: pure functions of arrays, in pair energies z = 2ε."""
