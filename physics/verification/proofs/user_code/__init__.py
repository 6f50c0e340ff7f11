"""Running the user's own code on symbols, and watching what it does."""
