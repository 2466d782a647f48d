"""Follow a solution along a path, for any model and any corrector."""
