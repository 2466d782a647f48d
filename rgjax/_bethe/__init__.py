"""Bethe systems other than pairing: any weights, the Dicke model and conformal blocks."""
