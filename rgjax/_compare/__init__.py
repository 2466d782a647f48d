"""Every method for the rapidities, on the same problems, against one reference."""
