"""Why a policy wins: tables, correlations and discards."""
