"""The price bands that a standing market publishes when the provider's scenario leaves one out.

The paper's default band follows the costs and the users. Any change of a band makes every bid
lapse, so here the default is used once, and the published band then stays.
"""

import logging
from dataclasses import replace

from edgemarket.contract.records import Terms
from edgemarket.contract.units import published_terms
from edgemarket.model.errors import InputError
from edgemarket.model.scenario import Scenario

_log = logging.getLogger(__name__)


def with_bands(scenario: Scenario, published: Terms | None) -> tuple[Scenario, dict[str, int]]:
    """The scenario with any band that stays, and the ends of such bands as the ledger has them."""
    kept: dict[str, int] = {}
    for resource in ("rendering", "bandwidth"):
        field = f"{resource}_price_band"
        if getattr(scenario.market, field) is not None:
            continue
        if published:
            band = getattr(published_terms(published, 0), field)
            scenario = replace(scenario, market=replace(scenario.market, **{field: band}))
            ends = f"min_{resource}_price", f"max_{resource}_price"
            kept |= {name: getattr(published, name) for name in ends}
        elif len(scenario.users):
            _log.warning(
                "The scenario has no %s, so the band starts at your highest cost, and reveals it.",
                field,
            )
        else:
            raise InputError(
                f"The scenario has no {field}, and no users to work one out from. Add the lowest "
                f"and the highest price of {resource} to its `market`."
            )
    return scenario, kept
