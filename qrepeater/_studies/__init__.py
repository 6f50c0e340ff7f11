"""Work on many policies or chains at once: overviews, sweeps and the paper's reproduction."""
