"""Sums over the eigenstates that a search finds: the quench, and the spectral function."""
