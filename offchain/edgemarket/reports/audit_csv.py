"""An audit's allocations, for a spreadsheet."""

from pathlib import Path

from edgemarket.audit.outcome import Audit
from edgemarket.reports.text import write_csv

_COLUMNS = (
    "user",
    "name",
    "outcome",
    "station",
    "rendering",
    "bandwidth",
    "payment",
    "budget",
    "bid_transaction",
    "settle_transaction",
)


def write_allocations(path: str | Path, audit: Audit) -> None:
    """One row for each live bid of each round. Money is in coins, exactly."""
    rows: list[list[object]] = []
    for one in audit.rounds:
        names = {station.station: station.name for station in one.stations}
        prices = one.prices or (None, None)
        for row in one.allocations:
            cells = (getattr(row, column) for column in _COLUMNS)
            rows.append([one.round, one.status, *cells, names.get(row.station or 0), *prices])
    header = ("round", "status", *_COLUMNS, "station_name", "rendering_price", "bandwidth_price")
    write_csv(path, header, rows)
