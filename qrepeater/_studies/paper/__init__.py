"""The figures, tables and claims of Haldar, Barge, Khatri and Lee, arXiv:2303.00777, recomputed.

Each item is written against the public interface, as a user's script would be.

The two CSV files hold the policies that the paper prints. paper_policies.csv has its learned ones,
with mirror states filled in; in the state that it omits, both request every link.
paper_swap_asap.csv has its swap-asap column as printed.
"""
