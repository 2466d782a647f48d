"""Bethe systems other than the pairing model."""
