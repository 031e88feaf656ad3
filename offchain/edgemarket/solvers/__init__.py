"""The solvers, which choose prices and an assignment. They do not depend on any chain code."""
