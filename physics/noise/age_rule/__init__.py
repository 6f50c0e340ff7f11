"""Checking the age rule, or another claim about swaps, on links as density matrices."""
