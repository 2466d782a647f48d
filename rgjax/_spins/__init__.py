"""Spin models, solved as the conserved charges of a pairing model."""
