"""Expectation values in one eigenstate, and the mean field to compare them with."""
