"""Design quantum repeater chains: check the noise, find a policy, get time and fidelity."""
