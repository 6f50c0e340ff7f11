"""A laboratory's own terms: hardware, units, platforms and scenarios."""
