"""`particles` alone: a solver of one named state, called with the ground state's label."""
