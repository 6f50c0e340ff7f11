"""Q-learning, and the environment for other agents."""
