"""The largest calls that docs/gas.md allows fit Ethereum's limits on a transaction."""

from tests.contracts.chain import GAS_CAP
from tests.contracts.market import ONE
from tests.contracts.standing.encoding import Entry, packed_capacities
from tests.contracts.standing.market import GAS_EACH, Signer, skipped

STATIONS, BATCH, CHUNK = 4096, 100, 500
# go-ethereum's pool takes no transaction above 128 KiB. One KiB is left for all but its data.
MAX_DATA = 127 * 1024


def test_the_dearest_opening_batch_and_chunk_fit_a_transaction(market):
    capacities = [(2**64 - 1, 2**64 - 1)] * STATIONS
    opening = market.open(capacities)
    signers = [Signer(n) for n in range(CHUNK)]
    addresses = [who.address for who in signers]
    market.pay_in("depositMany", addresses, [1000 * ONE] * CHUNK, total=CHUNK * 1000 * ONE)
    # Each user has a station of its own, and a budget that binds, which takes two square roots.
    dearest = {"budget": 31 * ONE - 1, "alpha": 32 * ONE - 1, "noise_ratio": ONE // 3}
    stations = [1 + n * (STATIONS - 8) // (CHUNK - 1) for n in range(CHUNK)]
    bids = [market.bid(stations=tuple(range(n, n + 8)), **dearest) for n in stations]

    def place_all(nonce):
        calls = [market.signed_bid(*each, nonce) for each in zip(signers, bids, strict=True)]
        batches = [calls[start : start + BATCH] for start in range(0, CHUNK, BATCH)]
        receipts = [market.relay(*batch) for batch in batches]
        assert not any(map(skipped, receipts))
        return receipts[0].gas, market.abi.call("relay", batches[0], GAS_EACH)

    place_all(0)
    market.close()
    batch = place_all(1)  # A bid that is replaced now is stored twice, and read twice.
    entries = list(map(Entry, addresses, bids, stations))
    chunk = market.settle(*entries)

    assert market.round().served_count == CHUNK
    for gas, data in (
        (opening.gas, market.abi.call("open", market.terms(), packed_capacities(capacities))),
        batch,
        (chunk.gas, market.abi.call("settle", *market.settlement(*entries).values())),
    ):
        assert gas < 0.75 * GAS_CAP
        assert len(data) < MAX_DATA
