"""Files and objects that hold a whole Hamiltonian, of which the paired part is kept."""
