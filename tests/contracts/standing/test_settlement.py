"""Each way in which an oracle might cheat is refused."""

import pytest
from eth_hash.auto import keccak

from edgemarket.contract.records import Phase
from tests.contracts.chain import refused
from tests.contracts.market import AMPLE, ONE, PRICES
from tests.contracts.standing.encoding import Entry, Row, packed_capacities, pages_for, rows_in
from tests.contracts.standing.market import Market


def test_one_bid_is_served_round_after_round_and_every_unit_is_withdrawn(either_chain):
    market = Market(either_chain, either_chain.mock("Token", 6))
    market.open()
    user = market.users[0]
    bid = market.enter(user, market.bid(stations=(2,)))
    purchase = market.quote(bid)

    for _ in range(3):
        market.close()
        with refused("StationNotAccepted"):
            market.settle(Entry(user, bid, 1))
        receipt = market.settle(Entry(user, bid, 2))
        assert rows_in(receipt.named("Allocated")[0]["rows"]) == [Row(user, 2, *purchase)]
        assert receipt.named("Finalised") == [{"round": market.number, "revenue": purchase.payment}]
    market.close()
    market.settle(Entry(user, bid, 2), last=False)
    market.cancel(user)
    market.void()

    market.withdraw(user, bid.allowance - 3 * purchase.payment)
    market.withdraw(market.provider, 3 * purchase.payment)
    assert market.wealth(market.provider) == 3 * purchase.payment
    assert market.wealth(market.address) == market.view("totalOwed") == 0


def test_chunks_add_up_to_a_round_and_pay_the_provider_only_at_the_last(market):
    entries = [
        Entry(user, market.enter(user, market.bid(30 + n)), 1 + n // 2)
        for n, user in enumerate(market.users[:3])
    ]
    revenue = sum(market.quote(entry.bid).payment for entry in entries)
    market.close()

    receipts = [market.settle(*chunk, last=False) for chunk in (entries[:1], entries[1:])]
    assert market.money(market.provider) == (0, 0)
    receipts.append(market.settle())

    digest = bytes(32)
    for receipt in receipts:
        digest = keccak(digest + keccak(receipt.named("Allocated")[0]["rows"]))
    assert market.round() == (Phase.FINALISED, 3, revenue, 2, PRICES, digest)
    assert [len(receipt.named("Priced")) for receipt in receipts] == [1, 0, 0]
    assert market.money(market.provider) == (revenue, 0)
    assert market.money(market.operator) == (0, 0)


def test_a_bid_left_unserved_pays_nothing_and_adds_no_gas(market):
    first, *others = market.users
    entry = Entry(first, market.enter(first))
    gas = []
    for newcomers in ([], [], others):
        for user in newcomers:
            market.enter(user)
        market.close()
        gas.append(market.settle(entry).gas)
    assert abs(gas[2] - gas[1]) < 50  # The digests differ, and a zero byte is cheaper.
    assert market.money(others[0]) == (0, market.bid().allowance)


def test_only_the_operator_settles(market, user):
    market.close()
    for sender in (market.provider, user):
        with refused("NotOperator", caller=sender, operator=market.operator):
            market.settle(sender=sender)


def test_only_the_round_that_has_just_closed_is_settled_and_only_once(market):
    market.close()
    market.close()
    for number, phase in enumerate((Phase.UNOPENED, Phase.EXPIRED, None, Phase.BIDDING, 0)):
        if phase is not None:
            with refused("WrongPhase", round=number, phase=phase, needed=Phase.SETTLING):
                market.settle(number=number)
    market.settle()
    with refused("WrongPhase", phase=Phase.FINALISED):
        market.settle()


def test_an_answer_to_other_bids_is_refused(market, user):
    earlier = market.view("bidDigest")
    market.enter(user)
    market.close()
    market.cancel(user)
    for digest in (earlier, market.view("bidDigest")):
        with refused("BidsChanged", given=digest, bidDigest=market.closing_digest):
            market.settle(digest=digest)


def test_a_round_that_closed_before_any_terms_cannot_be_settled(chain):
    market = Market(chain)
    market.close()
    market.open()
    for pages in (([], b"", []), pages_for(market.capacities, [1])):
        with refused("WrongCapacities"):
            market.settle(pages=pages)


@pytest.mark.parametrize(
    ("field", "name", "low", "high"),
    [("rendering_price", "renderingPrice", 16, 150), ("bandwidth_price", "bandwidthPrice", 9, 90)],
)
def test_a_price_must_be_in_the_band_of_the_rounds_own_terms(market, field, name, low, high):
    for price, step in ((low * ONE, -1), (high * ONE, 1)):
        market.open()
        market.close()
        market.open(**{f"min_{field}": ONE, f"max_{field}": 1000 * ONE})
        with refused("OutOfRange", field=name, value=price + step):
            market.settle(prices=PRICES._replace(**{field: price + step}))
        market.settle(prices=PRICES._replace(**{field: price}))


def test_every_chunk_has_the_first_ones_prices_and_inputs(market):
    market.close()
    market.settle(last=False)
    for field, value in zip(PRICES._fields, (42 * ONE, 24 * ONE, bytes(32)), strict=True):
        with refused("SettlementChanged", renderingPrice=PRICES.rendering_price):
            market.settle(prices=PRICES._replace(**{field: value}))


def test_an_invented_bid_is_refused(market, user):
    market.fund(user, 1000 * ONE)
    market.close()
    with refused("NoLiveBid", bidder=user):
        market.settle(Entry(user, market.bid()))


def test_a_bid_altered_in_any_byte_or_charged_to_another_bidder_is_refused(market, user):
    other = market.users[1]
    packed = Entry(user, market.enter(user, market.bid(stations=(1,)))).packed()
    market.enter(other, market.bid(64))
    market.close()
    pages = pages_for(market.capacities, [1])
    for place in range(20, 113):
        altered = packed[:place] + bytes([packed[place] ^ 1]) + packed[place + 1 :]
        with refused("WrongBid", bidder=user):
            market.settle(pages=pages, packed=altered)
    with refused("WrongBid", bidder=other):
        market.settle(pages=pages, packed=bytes.fromhex(other[2:]) + packed[20:])
    for cut in (packed[:-1], packed + b"\0"):
        with refused("OutOfRange", field="entries.length"):
            market.settle(pages=pages, packed=cut)


@pytest.mark.parametrize("count", [1, 2, 7, 8])
def test_a_bid_is_served_by_each_station_that_it_accepts_and_by_no_other(market, user, count):
    market.open([AMPLE] * 4096)
    stations = (257, 1, 4096, 2, 256, 4095, 2048, 3)[:count]
    bid = market.enter(user, market.bid(stations=stations))
    market.close()
    for station in sorted({1, 2, 3, 4, 255, 256, 257, 258, 2048, 2049, 4095, 4096}):
        arguments = market.settlement(Entry(user, bid, station)).values()
        if station in stations:
            market.rehearse(market.operator, "settle", *arguments)
        else:
            with refused("StationNotAccepted", bidder=user, station=station):
                market.rehearse(market.operator, "settle", *arguments)


def test_a_station_must_exist_and_stations_never_go_down(market):
    first, second = (Entry(user, market.enter(user)) for user in market.users[:2])
    market.close()
    for station in (0, 3):
        with refused("StationOutOfOrder", station=station, lowest=1, highest=2):
            market.settle(first._replace(station=station))
    with refused("StationOutOfOrder", station=1, lowest=2):
        market.settle(first._replace(station=2), second)
    market.settle(first._replace(station=2), last=False)
    with refused("StationOutOfOrder", station=1, lowest=2):
        market.settle(second)


def test_a_round_is_not_finalised_without_a_chunk_that_was_lost(market):
    first, second = (Entry(user, market.enter(user)) for user in market.users[:2])
    market.close()
    with refused("ChunkOutOfOrder", servedBefore=1, servedCount=0):
        market.settle(second, before=1)
    market.settle(first, last=False)
    with refused("ChunkOutOfOrder", servedBefore=0, servedCount=1):
        market.settle(second, before=0)
    assert market.settle(second, before=1).named("Finalised")


def test_a_second_charge_in_one_round_is_refused(market, user):
    entry = Entry(user, market.enter(user))
    market.close()
    for again in (entry, entry._replace(station=2)):
        with refused("AlreadySettled", bidder=user):
            market.settle(entry, again)
    market.settle(entry, last=False)
    with refused("AlreadySettled", bidder=user):
        market.settle(entry)


def test_a_bid_that_buys_nothing_is_not_served(market, user):
    entry = Entry(user, market.enter(user, market.bid(alpha=0, beta=0)))
    with refused("NothingBought", bidder=user):
        market.serve(entry)


@pytest.mark.parametrize("short", [0, 1])
def test_charges_stop_at_the_allowance_however_much_else_the_user_has(market, user, short):
    payment = market.quote(market.bid()).payment
    entry = Entry(user, market.enter(user, market.bid(allowance=2 * payment - short)))
    market.fund(user, 1000 * ONE)
    for _ in range(2 - short):
        market.serve(entry)
    with refused("AllowanceExceeded", payment=payment, available=short * (payment - 1)):
        market.serve(entry)
    assert market.account(user).chargeable == short * (payment - 1)


def test_a_charge_of_a_void_round_goes_back_to_the_allowance_once(market):
    payment = market.quote(market.bid()).payment
    bid = market.bid(allowance=2 * payment)
    steady, unlucky = (Entry(user, market.enter(user, bid)) for user in market.users[:2])
    market.serve(steady)
    market.serve(unlucky, last=False)
    market.serve(unlucky, last=False)

    market.serve(steady, unlucky)
    market.serve(unlucky)

    market.close()
    for entry in (steady, unlucky):
        with refused("AllowanceExceeded", available=0):
            market.settle(entry)
    assert market.money(market.provider) == (4 * payment, 0)


@pytest.mark.parametrize(("seconds", "rounds"), [(None, 1), (0, 2), (-1, 1), (3599, 2)])
def test_no_round_that_ends_after_the_end_time_is_charged(market, user, seconds, rounds):
    until = 0 if seconds is None else market.starts(3) + seconds
    entry = Entry(user, market.enter(user, market.bid(until=until)))
    for _ in range(rounds):
        market.serve(entry)
    with refused("BidEnded", bidder=user, lastRound=rounds):
        market.serve(entry)
    left = entry.bid.allowance - rounds * market.quote(entry.bid).payment
    assert market.money(user) == (left, 0)


def test_a_bid_lapses_with_its_terms_even_if_the_new_ones_are_the_same(market, user):
    entry = Entry(user, market.enter(user))
    market.open()
    assert market.money(user) == (entry.bid.allowance, 0)
    with refused("NoLiveBid", bidder=user):
        market.serve(entry)


@pytest.mark.parametrize("resource", ["rendering", "bandwidth"])
@pytest.mark.parametrize("chunks", [1, 2])
def test_a_station_is_filled_to_the_last_unit_and_no_further(market, resource, chunks):
    wanted = getattr(market.quote(market.bid()), resource)
    market.set_capacities([AMPLE._replace(**{resource: 2 * wanted - short}) for short in (1, 0)])
    entries = [Entry(user, market.enter(user)) for user in market.users[:3]]
    market.close()

    if chunks == 2:
        market.settle(entries.pop(0), last=False)
    with refused("StationOverfilled", station=1, resource=resource, remaining=wanted - 1):
        market.settle(*entries)
    market.settle(*entries[:-2], *(entry._replace(station=2) for entry in entries[-2:]))
    assert market.round().served_count == 3


def test_an_empty_chunk_does_not_give_a_station_its_capacity_again(market):
    market.set_capacities([market.quote(market.bid()).amounts, AMPLE])
    first, second = (Entry(user, market.enter(user)) for user in market.users[:2])
    market.serve(first, last=False)
    market.settle(last=False)
    with refused("StationOverfilled", remaining=0):
        market.settle(second)


def test_capacities_other_than_the_published_ones_are_refused(market, user):
    capacities = [(n, n) for n in range(64)] + [AMPLE] * 64 + [(0, 0)] * 2
    market.open(capacities)
    entry = Entry(user, market.enter(user), 65)
    market.close()
    before, page, after = pages_for(capacities, [65])
    forgeries = [
        (before, packed_capacities([(2**63, 2**63)] * 64), after),
        ([], page, before + after),
        (before + after, page, []),
        (before, page, []),
        (before, page[:-16], after),
        (before, page + page, after),
        ([], b"".join(before) + keccak(page) + b"".join(after), []),
    ]
    for pages in forgeries:
        with refused("WrongCapacities"):
            market.settle(entry, pages=pages)
    for station in (64, 129):
        with refused("StationOutOfOrder", station=station, lowest=65, highest=128):
            market.settle(entry._replace(station=station), pages=(before, page, after))
    for station in (64, 129):
        with refused("StationOverfilled", station=station, remaining=capacities[station - 1][0]):
            market.settle(entry._replace(station=station), pages=pages_for(capacities, [1, 130]))
    market.settle(entry)
