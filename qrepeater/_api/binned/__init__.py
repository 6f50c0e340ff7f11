"""Solving over binned ages: the objectives, and what the true chain says of the result."""
