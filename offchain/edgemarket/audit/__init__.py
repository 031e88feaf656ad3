"""The audit, which checks a market from its ledger alone."""
