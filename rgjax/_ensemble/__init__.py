"""The canonical ensemble and the level density, summed over all states or sampled."""
