"""Random calls by every party, with time jumps, against a plain model that settles at once."""

import random
from collections import Counter

import pytest

from edgemarket.contract.records import Capacity, Phase
from edgemarket.contract.single_round.version import (
    decode_account,
)
from tests.contracts.chain import RefusedError
from tests.contracts.market import HOUR, ONE, PRICES, Market, signer
from tests.contracts.structs import Allocation

STEPS = 500
CALLS = "withdraw skim open placeBid cancelBid relay settle finalise expire"
ANY_STEP = (
    "deposit deposit_many withdraw skim open place cancel sign relay settle finalise expire wait"
)
# Drawn more often, so that rounds get somewhere.
TIMELY_STEPS = {
    Phase.BIDDING: "place place sign sign relay deposit_many wait",
    Phase.SETTLING: "settle settle settle settle settle finalise finalise wait",
    Phase.EXPIRED: "expire expire open",
}


class Walk:
    """Each step predicts whether its call is taken, makes it, and then updates the model."""

    def __init__(self, market, seed):
        self.market, self.rng = market, random.Random(seed)
        self.signers = {signer(n)[1]: n for n in range(3)}
        self.parties = [market.provider, market.oracle, *self.signers]
        for address in self.signers:
            market.chain.request("anvil_setBalance", address, hex(10**9 * ONE))
        self.owned, self.nonces, self.seen = Counter(), Counter(), Counter()
        self.bids, self.payments, self.final, self.unrelayed = {}, {}, {}, []
        self.terms, self.prices, self.room, self.ended = None, None, {}, None
        self.now = market.chain.now()

    @property
    def phase(self):
        if self.terms is None or self.ended:
            return self.ended or Phase.UNOPENED
        if self.now < self.terms.bidding_deadline:
            return Phase.BIDDING
        return Phase.SETTLING if self.now < self.terms.settlement_deadline else Phase.EXPIRED

    def locked(self, party):
        in_progress = self.phase in (Phase.BIDDING, Phase.SETTLING)
        return self.bids[party].budget if in_progress and party in self.bids else 0

    def attempt(self, allowed, sender, function, *arguments):
        if allowed:
            self.market.send(sender, function, *arguments)
        else:
            with pytest.raises(RefusedError) as caught:
                self.market.send(sender, function, *arguments)
            assert caught.value.name, "a revert without one of the contract's errors"
        self.seen[function, bool(allowed)] += 1
        return allowed

    def anyone(self, usually=None):
        return usually if usually and self.rng.random() < 0.85 else self.rng.choice(self.parties)

    def amount(self):
        return self.rng.randint(1, 100 * self.market.coin)

    def some_bid(self):
        irrational = self.rng.random() < 0.3
        gamma = self.rng.choice((0, ONE // 3, ONE)) * irrational
        tastes = {name: self.rng.randint(0, 30 * ONE) for name in ("alpha", "beta")}
        return self.market.bid(budget=self.amount(), gamma=gamma, irrational=irrational, **tastes)

    def may_bid(self, party, bid):
        return self.phase == Phase.BIDDING and self.market.coin <= bid.budget <= self.owned[party]

    def deposit(self):
        party, amount = self.anyone(), self.amount()
        self.market.fund(party, amount)
        self.owned[party] += amount

    def deposit_many(self):
        amounts = {party: self.amount() for party in self.parties}
        self.market.pay_in(
            "depositMany", list(amounts), list(amounts.values()), total=sum(amounts.values())
        )
        self.owned.update(amounts)

    def withdraw(self):
        party, recipient = self.anyone(), signer(99)[1]
        free = self.owned[party] - self.locked(party)
        amount = self.rng.choice((free // 3, free, free + 1))
        before = self.market.wealth(recipient)
        if self.attempt(amount <= free, party, "withdraw", recipient, amount):
            self.owned[party] -= amount
            assert self.market.wealth(recipient) == before + amount

    def skim(self):
        market, stray = self.market, self.rng.choice((0, 7))
        if market.token:
            market.token.send(market.stranger, "mint", market.address, stray)
        else:
            held = market.wealth(market.address)
            market.chain.request("anvil_setBalance", market.address, hex(held + stray))
        self.attempt(stray, self.anyone(), "skim")
        self.owned[market.provider] += stray

    def open(self):
        market, sender = self.market, self.anyone(self.market.provider)
        room = [Capacity(self.rng.randint(0, 3 * 10**9), 6 * 10**9) for _ in range(2)]
        terms = market.terms()
        allowed = sender == market.provider and self.phase not in (Phase.BIDDING, Phase.SETTLING)
        if self.attempt(allowed, sender, "open", market.number + 1, terms, room):
            market.number += 1
            self.terms, self.room = terms, dict(enumerate(room, start=1))
            self.bids, self.payments, self.nonces = {}, {}, Counter()
            self.prices = self.ended = None

    def place(self):
        party, bid = self.anyone(), self.some_bid()
        if self.attempt(self.may_bid(party, bid), party, "placeBid", self.market.number, bid):
            self.bids[party] = bid
            self.nonces[party] += 100

    def cancel(self):
        party = self.anyone()
        if self.attempt(self.phase == Phase.BIDDING, party, "cancelBid", self.market.number):
            self.bids.pop(party, None)
            self.nonces[party] += 100

    def sign(self):
        party = self.rng.choice(list(self.signers))
        nonce = self.nonces[party] + self.rng.choice((0, 0, 1, 99, 100))
        signed = self.market.signed(self.signers[party], self.some_bid(), nonce)
        self.unrelayed = [*self.unrelayed[-3:], (self.market.number, signed)]

    def relay(self):
        entries = self.rng.sample(self.unrelayed, len(self.unrelayed))
        call = ("relay", self.market.number, [signed for _, signed in entries])
        if self.attempt(self.phase == Phase.BIDDING, self.anyone(), *call):
            for number, (party, nonce, bid, _) in entries:
                fresh = number == self.market.number and 0 <= nonce - self.nonces[party] < 100
                if fresh and self.may_bid(party, bid):
                    self.bids[party], self.nonces[party] = bid, nonce + 1

    def settle(self):
        market, rng = self.market, self.rng
        sender = self.anyone(market.oracle)
        prices = PRICES._replace(rendering_price=rng.randint(10 * ONE, 60 * ONE))
        prices = self.prices if self.prices and rng.random() < 0.9 else prices
        waiting = [party for party in self.bids if party not in self.payments]
        parties = [party for party in waiting if rng.random() < 0.7]
        parties += [self.anyone()] * (rng.random() < 0.1)
        chunk = [self.some_allocation(party, prices) for party in parties]
        room = dict(self.room)
        allowed = (
            (self.phase, sender, self.prices or prices) == (Phase.SETTLING, market.oracle, prices)
            and prices.rendering_price >= self.terms.min_rendering_price
            and len(set(parties) & set(waiting)) == len(parties)
            and all(self.is_honest(allocation, prices, room) for allocation in chunk)
        )
        call = ("settle", market.number, market.round().bid_digest, prices, chunk)
        if self.attempt(allowed, sender, *call):
            self.prices, self.room = prices, room
            self.payments |= {allocation.bidder: allocation.payment for allocation in chunk}

    def some_allocation(self, party, prices):
        station = self.rng.choices((0, 1, 2, 3), (4, 8, 8, 1))[0]
        bid = self.bids.get(party) or self.some_bid()
        payment = self.market.quote(bid, prices).payment if station else 0
        return Allocation(party, station, payment + (self.rng.random() < 0.05), bid)

    def is_honest(self, allocation, prices, room):
        if allocation.station not in room:
            return allocation.station == allocation.payment == 0
        rendering, bandwidth, due = self.market.quote(allocation.bid, prices)
        left = room[allocation.station]
        room[allocation.station] = Capacity(left.rendering - rendering, left.bandwidth - bandwidth)
        return allocation.payment == due > 0 and min(room[allocation.station]) >= 0

    def finalise(self):
        complete = self.prices is not None and self.payments.keys() == self.bids.keys()
        allowed = self.phase == Phase.SETTLING and complete
        if self.attempt(allowed, self.anyone(), "finalise", self.market.number):
            self.ended = Phase.FINALISED
            self.owned.subtract(self.payments)
            self.owned[self.market.provider] += sum(self.payments.values())
            self.seen["paid"] += sum(self.payments.values())

    def expire(self):
        allowed = self.phase == Phase.EXPIRED and not self.ended
        if self.attempt(allowed, self.anyone(), "expire", self.market.number):
            self.ended = Phase.EXPIRED

    def wait(self):
        self.now += self.rng.choice((1, HOUR - 1, HOUR, HOUR))
        self.market.chain.jump_to(self.now)

    def check(self):
        market = self.market
        accounts = map(decode_account, market.view("accountsOf", self.parties))
        for party, account in zip(self.parties, accounts, strict=True):
            assert account[:2] == (self.owned[party] - self.locked(party), self.locked(party))
            if party in self.payments:
                assert account.payment == self.payments[party] <= self.bids[party].budget
        assert market.wealth(market.address) == market.view("totalOwed") == self.owned.total()

        latest = market.round()
        assert (latest.phase, latest.bid_count) == (self.phase, len(self.bids))
        if self.phase in (Phase.FINALISED, Phase.EXPIRED):
            self.final.setdefault(market.number, latest)
            assert latest == self.final[market.number]
        for number in self.rng.sample(list(self.final), min(2, len(self.final))):
            assert market.round(number) == self.final[number]

    def check_that_everyone_can_leave(self):
        """Simulate a block after the deadlines, in which each party withdraws all that it owns."""
        market, calls = self.market, []
        for party in self.parties:
            data = market.abi.call("withdraw", party, self.owned[party])
            calls.append({"from": party, "to": market.address, "data": "0x" + data.hex()})
        block = {"blockOverrides": {"time": hex(self.now + 2 * HOUR)}, "calls": calls}
        [simulated] = market.chain.request("eth_simulateV1", {"blockStateCalls": [block]}, "latest")
        assert [call["status"] for call in simulated["calls"]] == ["0x1"] * len(calls)


@pytest.mark.parametrize(("seed", "decimals"), [(1, None), (2, 6)])
def test_random_calls_by_every_party_keep_the_money_exact(chain, seed, decimals):
    walk = Walk(Market(chain, decimals and chain.mock("Token", decimals)), seed)
    for _ in range(STEPS):
        steps = walk.rng.choice((ANY_STEP, TIMELY_STEPS.get(walk.phase, "open")))
        getattr(walk, walk.rng.choice(steps.split()))()
        walk.check()
        walk.check_that_everyone_can_leave()

    assert set(walk.seen) >= {(call, taken) for call in CALLS.split() for taken in (True, False)}
    assert walk.seen["paid"] > 0
