"""EdgeMarket, version 1 of the contract: single rounds, each opened by the provider."""
