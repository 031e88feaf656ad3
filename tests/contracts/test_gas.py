"""Gas from receipts, against the targets and against the tables in the docs."""

import pytest

from edgemarket.chain.connection import open_node
from scripts import measure_gas
from tests.contracts.chain import GAS_CAP
from tests.contracts.market import AMPLE, ONE, Market, signer
from tests.contracts.structs import Allocation
from tests.nodes import anvil

# The most gas that a step may take later on, and then the most bytes of calldata.
TARGETS = {
    "EdgeMarket": {
        measure_gas.OWN_BID: [55_000],
        measure_gas.RELAYED_BID: [30_000],
        measure_gas.SETTLEMENT: [20_000],
    },
    "StandingMarket": {measure_gas.STEADY_ROUND: [15_000, 130]},
}


@pytest.mark.parametrize("contract", TARGETS)
def test_gas_meets_its_targets_and_is_within_two_percent_of_the_published_table(contract):
    with anvil() as url:
        measured = measure_gas.MEASURES[contract](open_node(url))
    published = measure_gas.published()[contract]

    assert measured.keys() == published.keys()
    for step, figures in measured.items():
        for figure, before in zip(figures, published[step], strict=True):
            assert abs(figure - before) <= 0.02 * before, f"{step}: see scripts/measure_gas.py"
    for step, targets in TARGETS[contract].items():
        for figure, target in zip(measured[step][1:], targets, strict=True):
            assert figure <= target, step


def test_the_dearest_batch_and_chunk_of_the_documented_sizes_fit_a_transaction(chain):
    market = Market(chain)
    market.open([AMPLE] * 800)
    bid = market.bid(budget=31 * ONE - 1, alpha=32 * ONE - 1, noise_ratio=ONE // 3)
    users = [signer(n)[1] for n in range(400)]
    market.pay_in("depositMany", users, [100 * ONE] * 400, total=40_000 * ONE)
    batch = market.relay(*(market.signed(n, bid) for n in range(250)))
    market.relay(*(market.signed(n, bid) for n in range(250, 400)))
    market.close()

    payment = market.quote(bid).payment
    # Two stations share a slot of storage, so this reads and writes a new slot for each user.
    chunk = market.settle(
        *(Allocation(user, 2 * n + 1, payment, bid) for n, user in enumerate(users))
    )

    assert len(batch.named("BidPlaced")) == 250
    assert max(batch.gas, chunk.gas) < 0.75 * GAS_CAP
