"""Sampled results: the simulator, single episodes and estimates."""
