"""Chain rules, policies, solvers and simulation. Knows nothing of density matrices."""
