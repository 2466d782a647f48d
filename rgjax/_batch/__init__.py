"""Many problems at once, on all cores and devices."""
