"""Holds the provider's scenario against a round, before the oracle relies on it."""

import logging
from collections.abc import Iterator

import numpy as np

from edgemarket.contract.history import History
from edgemarket.contract.market import MarketContract
from edgemarket.contract.units import published_terms
from edgemarket.model.errors import InputError
from edgemarket.model.scenario import Scenario
from edgemarket.oracle.inputs import rows_by_address

_log = logging.getLogger(__name__)

_TERMS = ("mu", "noise", "rendering_price_band", "bandwidth_price_band")


def checked_scenario(
    market: MarketContract, history: History, provider: Scenario | None
) -> Scenario | None:
    """The scenario with its stations in the round's order. If they may not be, it is refused."""
    if provider is None:
        return None
    scenario, fit, remark = market.match_stations(history, provider)
    if fit in ("doubtful", "contradicted"):
        raise InputError(remark, code="scenario_mismatch")
    if remark:
        _log.log(logging.INFO if fit == "exact" else logging.WARNING, "%s", remark)
    return scenario


def differences_from(history: History, provider: Scenario | None) -> Iterator[str]:
    """Which costs the oracle does not know, and which of the file's terms it will not use."""
    if provider is None:
        reach = "" if history.listing else " and every station to be in reach"
        yield (
            f"Without `scenario`, serving is taken to cost nothing{reach}, so the oracle maximises "
            "revenue."
        )
        return
    # Strangers are the rule in a standing market, where bids name their stations.
    strangers = 0 if history.listing else len(history.bids.keys() - rows_by_address(provider.users))
    if strangers:
        yield (
            f"{strangers} of {len(history.bids)} bidders are not in the scenario, so are priced at "
            "the stations' own costs. To fix that, give each of its users an address."
        )
    published = published_terms(history.state.terms, 0)
    if others := [
        name
        for name in _TERMS
        if (own := getattr(provider.market, name)) is not None
        and not np.allclose(getattr(published, name), own, atol=0)
    ]:
        yield f"The scenario and the ledger differ in {', '.join(others)}. The ledger's apply."
