"""Exact results for nested plans whose levels each join two parts by swap-asap."""
