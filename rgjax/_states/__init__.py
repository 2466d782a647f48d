"""Many eigenstates at once: counted, listed, summed at a temperature, or searched."""
