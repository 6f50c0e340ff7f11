"""A chain under checked noise: evaluating, solving, training, the front and replay."""
