"""Rapidities as the roots of a polynomial."""
