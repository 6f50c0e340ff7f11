"""Learning a local policy from sampled outcomes, with an agent at each repeater."""
