"""Every way to the rapidities, on the same problems, against one reference."""
