"""Which state is the ground state of a number of fermions, on the host or within a program."""
