"""Proofs and derived formulas, on SymPy and in exact arithmetic."""
