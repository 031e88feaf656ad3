"""A change at a round's edges applies to every round not yet closed, and to no other.

In each test a bid stands from round 1, and a change comes at one of the moments around round 2.
"""

from enum import Enum

import pytest

from edgemarket.contract.records import Phase
from tests.contracts.chain import refused
from tests.contracts.market import AMPLE, ONE
from tests.contracts.standing.encoding import Entry
from tests.contracts.standing.market import Market

Moment = Enum(
    "Moment",
    "BEFORE_THE_CLOSE AT_THE_CLOSE BEFORE_ITS_CHUNK AFTER_ITS_CHUNK BEFORE_THE_VOID AT_THE_VOID",
)


class Race:
    """Round 2 has a chunk for another user, then the user's, and is finalised or left void."""

    def __init__(self, market, moment):
        self.market, self.moment = market, moment
        self.other, self.entry = (Entry(user, market.enter(user)) for user in market.users[:2])
        self.user, self.bid = self.entry[:2]
        self.payment = market.quote(self.bid).payment
        self.is_early = moment is Moment.BEFORE_THE_CLOSE
        self.is_void = moment in (Moment.BEFORE_THE_VOID, Moment.AT_THE_VOID)
        market.serve(self.entry)
        self.left = self.bid.allowance - self.payment

    @property
    def held(self):
        """What round 2 needs of the user's money at the moment, if its bid ends then."""
        if self.is_early or self.moment is Moment.AT_THE_VOID:
            return 0
        is_charged = self.moment in (Moment.AFTER_ITS_CHUNK, Moment.BEFORE_THE_VOID)
        return self.payment if is_charged else self.bid.bid.budget

    @property
    def spent(self):
        """What round 2 takes in the end, if the bid ends at the moment."""
        return 0 if self.is_early or self.is_void else self.payment

    def __enter__(self):
        """Play up to the moment."""
        self._steps = self._play()
        next(self._steps)
        return self

    def __exit__(self, error, *_):
        """Play the rest of round 2, unless it is still open, for then the test settles it."""
        if not error and not self.is_early:
            next(self._steps, None)
            assert self.market.round(2).phase == Phase["EXPIRED" if self.is_void else "FINALISED"]

    def _play(self):
        market = self.market
        steps = (
            lambda: market.chain.jump_to(market.closes(2) - 1),
            market.close,
            lambda: market.settle(self.other, last=False),
            lambda: market.settle(self.entry, last=False),
            lambda: market.chain.jump_to(market.starts(2) - 1),
            market.void,
        )
        for moment, step in zip(Moment, steps, strict=True):
            if moment is Moment.AT_THE_VOID and not self.is_void:
                market.settle()
            step()
            if moment is self.moment:
                yield


@pytest.fixture(params=Moment, ids=lambda moment: moment.name.lower())
def race(market, request):
    return Race(market, request.param)


def test_a_cancelled_bid_pays_at_most_for_the_round_that_had_closed(market, race):
    with race:
        market.cancel(race.user)
        free = race.left - race.held
        assert market.money(race.user) == (free, race.held)
        with refused("InsufficientFunds", available=free):
            market.withdraw(race.user, free + 1)
        market.withdraw(race.user, free)

    with refused("BidEnded", lastRound=1 if race.is_early else 2):
        market.serve(race.entry)
    assert market.money(race.user) == (race.held - race.spent, 0)
    market.withdraw(race.user, race.held - race.spent)


def test_a_replacement_takes_over_from_the_first_round_not_yet_closed(market, race):
    with race:
        free = race.left - race.held
        with refused("InsufficientFunds", available=free):
            market.place(race.user, market.bid(40, allowance=free + 1))
        market.place(race.user, market.bid(50, allowance=free))
        new = Entry(race.user, market.bid(40, allowance=free - 1))
        market.place(race.user, new.bid)
        assert market.account(race.user)[:3] == (1, race.held + free - 1, free - 1)
        if race.moment in (Moment.AT_THE_CLOSE, Moment.BEFORE_ITS_CHUNK):
            with refused("WrongBid"):
                market.settle(new)
        if race.moment in (Moment.AFTER_ITS_CHUNK, Moment.BEFORE_THE_VOID):
            with refused("AlreadySettled"):
                market.settle(race.entry)

    with refused("WrongBid"):
        market.serve(race.entry)
    market.settle(new)
    locked = free - 1 - market.quote(new.bid).payment
    assert market.money(race.user) == (1 + race.held - race.spent, locked)
    market.withdraw(race.user, 1 + race.held - race.spent)


def test_a_withdrawal_never_takes_what_a_standing_bid_has_locked(market, race):
    market.fund(race.user, 7)
    with race:
        with refused("InsufficientFunds", available=7):
            market.withdraw(race.user, 8)
        market.withdraw(race.user, 7)

    market.serve(race.entry)
    assert market.money(race.user) == (0, race.left - race.spent - race.payment)


def test_new_terms_free_a_bid_from_the_first_round_not_yet_closed(market, race):
    with race:
        for _ in range(2):
            market.open([AMPLE], mu=ONE, min_rendering_price=100 * ONE)
        assert market.money(race.user) == (race.left - race.held, race.held)
        market.withdraw(race.user, race.left - race.held)
        with refused("WrongTerms"):
            market.place(race.user, race.bid)

    market.close()
    with refused("NoLiveBid"):
        market.settle(race.entry, prices=(100 * ONE, 23 * ONE, bytes(32)))
    assert market.money(race.user) == (race.held - race.spent, 0)


def test_new_capacities_apply_from_the_first_round_not_yet_closed(market, race):
    with race:
        market.set_capacities([(1, 1), (1, 1)])
        market.set_capacities([(0, 0), AMPLE])

    with refused("StationOverfilled", remaining=0):
        market.serve(race.entry)
    market.settle(race.entry._replace(station=2))
    assert market.money(race.user) == (0, race.left - race.spent - race.payment)


def test_a_new_operator_takes_over_at_once_and_finishes_the_round(market, race):
    with race:
        old, market.operator = market.operator, market.stranger
        market.send(market.provider, "setOperator", market.operator)
        with refused("NotOperator", caller=old):
            market.settle(sender=old)

    market.serve(race.entry)
    assert market.money(race.user) == (0, race.left - race.spent - race.payment)
    assert market.money(old) == market.money(market.operator) == (0, 0)


def test_a_bid_placed_at_the_close_is_not_in_the_round_that_closed(market):
    early, late = (Entry(user, market.bid()) for user in market.users[:2])
    market.chain.jump_to(market.closes(1) - 1)
    market.enter(early.bidder)
    market.close()
    market.enter(late.bidder)

    assert [market.account(entry.bidder).chargeable for entry in (early, late)] == [65 * ONE, 0]
    with refused("NoLiveBid", bidder=late.bidder):
        market.settle(early, late)
    market.cancel(late.bidder)
    assert market.money(late.bidder) == (late.bid.allowance, 0)


def test_a_round_is_finalised_in_its_last_second_and_not_after(market):
    market.close()
    market.chain.jump_to(market.starts(1) - 1)
    market.rehearse(market.operator, "settle", *market.settlement().values())
    market.void()
    with refused("WrongPhase", phase=Phase.EXPIRED):
        market.settle()


def test_a_bid_replaced_long_ago_cannot_be_charged_in_place_of_a_new_one(market, user):
    old = Entry(user, market.enter(user))
    market.close()
    market.enter(user, market.bid(40, until=0))
    market.close()
    market.close()
    market.enter(user, market.bid(50))
    with refused("BidEnded", lastRound=1):
        market.settle(old)


def test_with_a_lead_of_a_whole_period_one_round_is_void_just_as_the_next_closes(chain):
    market = Market(chain, period=60, lead=60)
    market.open()
    user = market.users[0]
    bids = [market.bid(coins, allowance=coins * ONE) for coins in (40, 50, 60)]
    market.enter(user, bids[0])
    market.serve(Entry(user, bids[0]), last=False)
    chain.jump_to(market.closes(2) - 1)
    market.enter(user, bids[1])
    market.close()
    market.enter(user, bids[2])

    assert [market.round(n).phase for n in (1, 2)] == [Phase.EXPIRED, Phase.SETTLING]
    assert market.money(user) == (40 * ONE, 110 * ONE)
    market.settle(Entry(user, bids[1]))
    assert market.money(user) == (90 * ONE - market.quote(bids[1]).payment, 60 * ONE)
