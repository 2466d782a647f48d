"""Observables, spin models and sums over states, built on `solve`."""
