"""The names of the units that a report's amounts, prices and money are in."""

from typing import NamedTuple

from edgemarket.reports.text import printable


class Units(NamedTuple):
    """Each name is users' text, or None where no unit was named."""

    money: str | None = None
    rendering: str | None = None
    bandwidth: str | None = None

    def of(self, quantity: str) -> str:
        """The printable name of the unit of "money", "rendering" or "bandwidth", or ""."""
        return printable(getattr(self, quantity) or "")

    def price_of(self, resource: str) -> str:
        """The unit of a resource's price, such as "USDC per MHz"."""
        return f"{self.of('money')} per {self.of(resource) or 'unit'}".lstrip()
