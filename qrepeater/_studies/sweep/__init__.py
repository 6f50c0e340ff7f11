"""Scoring policies over a grid of parameters."""
