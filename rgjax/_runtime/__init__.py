"""The process around the solvers: compiled programs, their cache, memory and interrupts."""
