"""A development chain: eth-tester's EVM behind the JSON-RPC of a real node."""
