"""Overlaps and matrix elements between eigenstates of the rational model."""
