"""The chain, its states and rules, policies, plans and size limits."""
