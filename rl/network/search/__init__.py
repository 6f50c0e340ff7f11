"""Searching for the best local protocol."""
