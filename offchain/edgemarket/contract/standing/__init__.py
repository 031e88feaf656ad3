"""StandingMarket, version 2 of the contract: rounds follow the clock, and a bid stands."""
