"""A chain in real time under its noise: the `Network`, its parts and its results."""
