"""Matplotlib figures of noises, policies and results."""
