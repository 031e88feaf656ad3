"""A development chain: eth-tester, kept in a folder and served over JSON-RPC."""
