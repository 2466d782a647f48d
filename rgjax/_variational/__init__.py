"""Richardson–Gaudin states as trial states for any `Hamiltonian`."""
