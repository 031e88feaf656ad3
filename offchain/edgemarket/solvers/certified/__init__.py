"""The certified solver: a search for prices and an assignment, and a proof of how good they are."""

from edgemarket.solvers.certified.driver import search

__all__ = ["search"]
