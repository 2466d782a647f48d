"""Stated limits on size and accuracy."""

# Both engines factor dense matrices: time grows as the cube of these sizes, memory as the square.
MAX_LEVELS = 4096
MAX_PAIRS = 4096
# `spectrum`, and `thermal` if it sums, solve every state, at best some 10⁴ a second on each core.
MAX_STATES = 10**8
# Of eigenstates, in a thermal sample or in the dynamics of a central spin.
MAX_SAMPLES = 10**7
# A shell-model interaction or a matrix is held whole, but an FCIDUMP of any length is streamed.
MAX_INTERACTION_BYTES = 2**30

# What `ok` promises. Energies and rapidities are relative to |E| + M (z_max - z_min + |g| Ω).
ENERGY_TOLERANCE = 1e-11
OCCUPATION_TOLERANCE = 1e-7
OVERLAP_TOLERANCE = 1e-7
RAPIDITY_SUM_TOLERANCE = 1e-8
