"""One eigenstate of a pairing model: the two engines, their hand-over, and batches."""
