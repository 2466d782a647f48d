"""Time evolution, as sums over eigenstates."""
