"""The network's simulators, compiled: the twins of the plain ones in `rl.network`."""
