"""Q-learning: the learner, the simulator that it samples, and the method as published."""
