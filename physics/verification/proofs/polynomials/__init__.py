"""The exact arithmetic that every proof comes down to."""
