"""A laboratory's own terms: hardware, units and scenarios."""
