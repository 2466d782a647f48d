"""The lowest states at a fixed number of fermions: a search, and then a proof if it is in reach."""
