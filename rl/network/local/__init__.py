"""Local policies: a table for each repeater, on what it knows of its two links."""
