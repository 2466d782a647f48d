"""The checker of certificates. It imports nothing from the rest of rgjax, and no JAX.

Trusting a certificate means trusting this folder, FLINT and NumPy. `claim` reads the file, `roots`
proves that the energy is an eigenvalue, and `label` proves that it is that of the named state.
"""
