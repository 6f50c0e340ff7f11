"""Claims about swaps, searches for counterexamples, and reports."""
