"""Channels, states, the swap and their verification. Knows nothing of chains."""
