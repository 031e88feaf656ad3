"""Notices powers of one market that cannot all be in the same unit."""

import numpy as np

from edgemarket.files.fields import ParsedTable
from edgemarket.files.source import warn
from edgemarket.model.errors import InputError
from edgemarket.model.parties import POWERS
from edgemarket.model.quantities import mixes_scales


def require_one_power_scale(*tables: ParsedTable) -> None:
    """Refuse plain powers that cannot be milliwatts, if other powers state a unit."""
    powers = [
        (table, field, np.array(table.columns[field], dtype=np.float64))
        for table in tables
        for field in POWERS
        if field in table.columns
    ]
    powers = [(table, field, values) for table, field, values in powers if (values > 0).any()]
    stated = [
        (table.units[field], values) for table, field, values in powers if field in table.units
    ]
    if not stated:
        return
    weakest = min(float(np.median(values[values > 0])) for _, _, values in powers)
    for table, field, values in powers:
        row = int(np.nanargmax(values))
        place = table.origin.place(None if field == "noise" else row, field)
        if mixes_scales(values[row], weakest):
            problem = (
                f"{values[row]:g} mW is {10 * np.log10(values[row]):.0f} dBm, far above the other "
                f"powers, which go down to {10 * np.log10(weakest):.0f} dBm"
            )
            if field not in table.units:
                raise InputError(
                    f"{place}: other powers have a unit, so this plain number is in milliwatts. "
                    f'But {problem}; give it a unit too, as in "-100 dBm".'
                )
            warn(place, f"{problem}; check its sign and its unit.")
        elif field not in table.units and any(
            unit.casefold() in ("w", "dbw") for unit, _ in stated
        ):
            warn(
                place, "it has no unit, so it is read in milliwatts, although others are in watts."
            )
