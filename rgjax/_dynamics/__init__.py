"""The quench of a pairing model, as a sum over eigenstates."""
