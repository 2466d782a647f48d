"""Parsers of level files. `reader` picks the one that suits a file."""
