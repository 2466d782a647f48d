"""The public functions that find eigenstates: one, a batch, all, or the lowest."""
