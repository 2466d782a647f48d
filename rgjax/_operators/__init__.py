"""Hamiltonians and states in the bases of other programs."""
