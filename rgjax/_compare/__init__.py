"""`rgjax compare`: every way to the rapidities, on the same problems, against one reference."""

from rgjax._compare.run import run_comparison

__all__ = ["run_comparison"]
