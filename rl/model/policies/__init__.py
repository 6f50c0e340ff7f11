"""What to do in each state: every kind of policy, what it carries, and its saved form."""
