"""What to improve in a laboratory, and by how much."""
