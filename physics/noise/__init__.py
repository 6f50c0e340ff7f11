"""Memory channels in all their forms, and how a link's age decides its fidelity."""
