"""The equations that all models share, and the one implicit derivative."""
