"""Links that a click heralds: their closed forms, and the optics that those are held to."""
