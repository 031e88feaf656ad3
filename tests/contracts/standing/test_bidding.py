"""What a bid must satisfy, and the money that it locks."""

from tests.contracts.chain import refused
from tests.contracts.market import AMPLE, ONE
from tests.contracts.standing.encoding import Entry
from tests.contracts.standing.market import NEVER, NONCE_SKIP, Market


def test_a_bid_locks_its_allowance_and_can_bring_its_own_deposit(market, user):
    bid = market.bid(stations=(2, 1))
    receipt = market.send(user, "placeBid", bid, value=bid.allowance + 7)
    placed = {"round": 1, "bidder": user, "nonce": NONCE_SKIP, "bid": bid}
    assert receipt.named("BidPlaced") == [placed]
    assert market.account(user) == (7, bid.allowance, bid.allowance, 0, NONCE_SKIP, 0)
    assert market.view("accountsOf", [market.stranger, user]) == ((0,) * 6, market.account(user))

    receipt = market.cancel(user)
    assert receipt.named("BidCancelled") == [{"round": 1, "bidder": user, "nonce": 2 * NONCE_SKIP}]
    assert market.account(user) == (bid.allowance + 7, 0, 0, 0, 2 * NONCE_SKIP, 0)


def test_a_bid_needs_its_whole_allowance(market, user):
    bid = market.bid()
    market.fund(user, bid.allowance - 1)
    with refused("InsufficientFunds", available=bid.allowance - 1, needed=bid.allowance):
        market.place(user, bid)


def test_a_bid_must_name_the_present_terms(chain):
    market = Market(chain)
    user = market.users[0]
    with refused("WrongTerms", given=bytes(32)):
        market.enter(user)
    market.open()
    earlier = market.bid()
    market.open()
    with refused("WrongTerms", given=earlier.terms, termsHash=market.terms_hash):
        market.place(user, earlier)


def test_a_bid_is_held_to_its_ranges(market, user):
    market.open([AMPLE] * 9)
    market.fund(user, 10**31)
    ranges = [
        ("budget", "budget", ONE, -1),
        ("budget", "budget", 10**30, 1),
        ("alpha", "alpha", 10**30, 1),
        ("beta", "beta", 10**30, 1),
        ("signal_ratio", "signalRatio", 10**36, 1),
        ("noise_ratio", "noiseRatio", 1, -1),
        ("noise_ratio", "noiseRatio", 10**36, 1),
        ("gamma", "gamma", 0, 1),
        ("allowance", "allowance", 65 * ONE, -1),
        ("until", "until", market.starts(2), -1),
    ]
    for field, name, bound, step in ranges:
        market.place(user, market.bid(**{field: bound}))
        with refused("OutOfRange", field=name, value=bound + step):
            market.place(user, market.bid(**{field: bound + step}))
    with refused("OutOfRange", field="gamma"):
        market.place(user, market.bid(gamma=ONE + 1, irrational=True))
    with refused("OutOfRange", field="stations.length", value=9):
        market.place(user, market.bid(stations=tuple(range(1, 10))))
    for station in (0, 10):
        with refused("OutOfRange", field="station", value=station):
            market.place(user, market.bid(stations=(9, station)))


def test_the_latest_end_time_works_with_the_shortest_period(chain):
    market = Market(chain, period=1, lead=1)
    market.open()
    user = market.users[0]
    assert len(market.serve(Entry(user, market.enter(user, market.bid(until=NEVER))))) == 1


def test_a_bid_stands_through_idle_rounds(market, user):
    entry = Entry(user, market.enter(user))
    market.chain.jump_to(market.closes(1999))
    assert market.serve(entry)[0].payment == market.quote(entry.bid).payment
    assert market.number == 2000


def test_the_last_round_of_a_bid_holds_only_one_budget(market, user):
    bid = market.enter(user, market.bid(until=0))
    assert market.account(user)[:4] == (0, bid.allowance, bid.allowance, 0)
    market.close()
    assert market.account(user)[:4] == (bid.allowance - 65 * ONE, 65 * ONE, 0, 65 * ONE)
    market.settle()
    assert market.account(user)[:4] == (bid.allowance, 0, 0, 0)


def test_a_bid_whose_whole_allowance_was_charged_gets_it_back_if_the_round_is_void(market):
    bid = market.bid(41, allowance=41 * ONE, gamma=ONE, irrational=True)
    idle, busy = market.users[:2]
    market.serve(*(Entry(user, market.enter(user, bid)) for user in (idle, busy)), last=False)
    assert market.account(idle)[:4] == (0, 41 * ONE, 0, 41 * ONE)
    market.cancel(idle)
    market.enter(busy, market.bid(until=0))
    market.void()
    for user in (idle, busy):
        market.withdraw(user, 41 * ONE)
