"""Compiled loops. Callers allocate every array and check every argument."""
