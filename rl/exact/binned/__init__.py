"""Long memories: the solver over a grid of ages, and bounds that hold for the true chain."""
