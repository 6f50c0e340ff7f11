"""Searches for good plans and cutoffs, and the races that judge them."""
