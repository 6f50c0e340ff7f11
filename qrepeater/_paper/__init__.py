"""The reproduction of arXiv:2303.00777."""
