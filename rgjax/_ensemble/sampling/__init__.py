"""A weighted sample of the eigenstates, for systems that have too many to list.

A *label* gives each level its unpaired fermions and its pairs at g = 0, and so names an eigenstate.
Arrays of labels are [2, L, n] here: the unpaired fermions, then the pairs, with the batch last.
"""
