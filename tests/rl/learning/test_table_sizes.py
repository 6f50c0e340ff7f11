import qrepeater as qr
from qrepeater.rl.learning.grid import bin_count


def test_a_table_too_large_to_learn_well_gets_bins_of_one_and_a_half_ages():
    chains = (qr.Chain(nodes=5, p_link=0.1, p_swap=0.5, cutoff=cutoff) for cutoff in (25, 29, 32))
    assert [bin_count(chain, None, None) for chain in chains] == [26, 20, 22]
