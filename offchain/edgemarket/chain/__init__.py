"""Any EVM node: requests, logs, keys and transactions. Nothing here knows the market."""
