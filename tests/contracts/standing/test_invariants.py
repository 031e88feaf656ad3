"""Random calls by every party, with time jumps, against a plain model.

The contract works out void rounds and ended bids late, at an account's next action. The model
does everything at once: it copies the bids at each close, and moves money when a round is final.
"""

import random
from collections import Counter
from dataclasses import dataclass

import pytest

from tests.contracts.chain import RefusedError
from tests.contracts.market import ONE, signer
from tests.contracts.standing.encoding import Entry, StandingBid
from tests.contracts.standing.market import NEVER, Market, Signer

STEPS = 500
ANY_STEP = "deposit withdraw withdraw place place place cancel relay relay settle wait wait wait"
RARE_STEP = "open set_capacities set_capacities set_operator"


@dataclass(eq=False)
class Live:
    bid: StandingBid
    left: int
    last_round: int


class Walk:
    """Each step predicts whether its call is taken, makes it, and then updates the model."""

    def __init__(self, market, seed):
        self.market, self.rng = market, random.Random(seed)
        self.signers = {who.address: who for who in map(Signer, range(3))}
        self.parties = [market.provider, market.operator, *self.signers]
        for address in self.signers:
            market.chain.request("anvil_setBalance", address, hex(10**9 * ONE))
        self.owned, self.seen = Counter(), Counter()
        self.nonces, self.withdrawal_nonces = Counter(), Counter()
        self.standing, self.signed, self.past = {}, [], []
        self.closed, self.charges, self.room, self.station = None, {}, [], 0
        self.now, self.open_round = market.genesis, 1
        self.open(market.provider)

    def account(self, party, standing):
        """Free, locked, allowance and chargeable, if `standing` is the party's standing bid."""
        closed, charge = (self.closed or {}).get(party), self.charges.get(party, 0)
        allowance = locked = standing.left if standing else 0
        chargeable = min(closed.left, closed.bid.bid.budget) if closed else 0
        if closed is standing:
            allowance -= charge
        else:
            chargeable = charge or chargeable
            locked += chargeable
        return self.owned[party] - locked, locked, allowance, chargeable

    def free(self, party):
        return self.account(party, self.standing.get(party))[0]

    def attempt(self, allowed, name, sender, call):
        if allowed:
            self.market.chain.send(sender, self.market.address, call)
        else:
            with pytest.raises(RefusedError) as caught:
                self.market.chain.send(sender, self.market.address, call)
            assert caught.value.name, "a revert without one of the contract's errors"
        self.seen[name, bool(allowed)] += 1
        return allowed

    def act(self, party, nonces, function, arguments, sign, is_valid, apply):
        """Make a user's call itself, or sign it for someone to relay sooner or later, and again."""
        if party in self.signers and self.rng.random() < 0.5:
            nonce = nonces[party] + self.rng.choice((0, 0, 1, 99))
            call = sign(self.signers[party], *arguments[-1:], nonce)
            self.signed.append((function, party, nonces, nonce, call, is_valid, apply))
            if self.rng.random() < 0.7:
                self.relay(self.signed[-1])
        elif self.attempt(is_valid(), function, party, self.market.abi.call(function, *arguments)):
            nonces[party] += 2**16
            apply()

    def relay(self, message=None):
        if not self.signed:
            return
        name, party, nonces, nonce, call, is_valid, apply = message or self.rng.choice(
            self.signed[-6:]
        )
        allowed = 0 <= nonce - nonces[party] < 100 and is_valid()
        if self.attempt(allowed, f"signed {name}", self.market.stranger, call):
            nonces[party] = nonce + 1
            apply()

    def deposit(self):
        party, amount = self.rng.choice(self.parties), self.rng.randint(1, 400 * self.market.coin)
        self.market.fund(party, amount)
        self.owned[party] += amount

    def withdraw(self):
        party, recipient = self.rng.choice(self.parties), signer(99)[1]
        amount = self.rng.choice((self.free(party) // 9, self.free(party), self.free(party) + 1))

        def sign(who, amount, nonce):
            return self.market.signed_withdrawal(who, amount, nonce, recipient=recipient)

        self.act(
            party,
            self.withdrawal_nonces,
            "withdraw",
            (recipient, amount),
            sign,
            lambda: amount <= self.free(party),
            lambda: self.owned.subtract({party: amount}),
        )

    def place(self):
        market, rng, party = self.market, self.rng, self.rng.choice(self.parties)
        budget = rng.randint(market.coin, 70 * market.coin)
        if self.account(party, None)[0] < 2 * budget and rng.random() < 0.7:
            market.fund(party, 3 * budget)
            self.owned[party] += 3 * budget
        bid = market.bid(
            budget=budget,
            allowance=rng.randint(budget, 3 * budget),
            until=rng.choice((0, NEVER, self.now + rng.randint(1, 5 * market.period))),
            stations=rng.choice(((), (), (1,), (2, 1))),
            alpha=rng.randint(0, 40 * ONE),
        )

        def last_round():
            ends = (
                n for n in range(self.open_round + 9, 0, -1) if market.starts(n + 1) <= bid.until
            )
            return NEVER if bid.until == NEVER else next(ends, 0) if bid.until else self.open_round

        def is_valid():
            is_current = bid.terms == market.terms_hash and last_round() >= self.open_round
            return is_current and bid.allowance <= self.account(party, None)[0]

        def apply():
            self.standing[party] = Live(bid, bid.allowance, last_round())
            self.past.append((party, bid))

        self.act(party, self.nonces, "placeBid", (bid,), market.signed_bid, is_valid, apply)

    def cancel(self):
        party, sign = self.rng.choice(self.parties), self.market.signed_cancellation
        self.act(
            party,
            self.nonces,
            "cancelBid",
            (),
            sign,
            lambda: True,
            lambda: self.standing.pop(party, 0),
        )

    def some_capacities(self):
        return [(self.rng.randint(0, 3 * 10**9), 6 * 10**9) for _ in range(2)]

    def open(self, sender=None):
        self.market.open(self.some_capacities(), sender)
        self.standing = {}

    def set_capacities(self):
        self.market.set_capacities(self.some_capacities())

    def set_operator(self):
        self.market.operator = self.rng.choice(self.parties)
        self.market.send(self.market.provider, "setOperator", self.market.operator)

    def settle(self):
        market, rng = self.market, self.rng
        if not market.number:
            return
        bids = [(party, live.bid) for party, live in (self.closed or {}).items()]
        bids = [each for each in bids if each[0] not in self.charges or rng.random() < 0.2]
        bids = rng.sample(bids, min(len(bids), rng.randint(0, 2)))
        bids += self.past[-8:][rng.randrange(40) :][:1]
        stations = sorted(rng.choice((max(self.station, 1),) * 4 + (1, 2)) for _ in bids)
        entries = [Entry(*each, station) for each, station in zip(bids, stations, strict=True)]

        allowed, station = self.closed is not None, self.station
        charges, room = dict(self.charges), list(self.room)
        for party, bid, assigned in entries:
            live, purchase = (self.closed or {}).get(party), market.quote(bid)
            room[assigned - 1] = [a - b for a, b in zip(room[assigned - 1], purchase, strict=False)]
            allowed &= bool(live) and live.bid == bid and 0 < purchase.payment <= live.left
            allowed &= party not in charges and assigned in (bid.stations or (1, 2))
            allowed &= assigned >= station and min(room[assigned - 1]) >= 0
            charges[party], station = purchase.payment, assigned

        last = rng.random() < 0.2
        call = market.abi.call("settle", *market.settlement(*entries, last=last).values())
        if self.attempt(allowed, "settle", market.operator, call):
            self.charges, self.room, self.station = charges, room, station
            if last:
                self.end_round(is_paid=True)

    def end_round(self, is_paid):
        self.seen["round with charges", is_paid] += bool(self.charges)
        for party, payment in self.charges.items() if is_paid else ():
            self.closed[party].left -= payment
            self.owned[party] -= payment
            self.owned[self.market.provider] += payment
        self.closed, self.charges = None, {}

    def wait(self):
        """Go to the next edge of a round, or to the second before it."""
        market = self.market
        start, close = market.starts(self.open_round - 1), market.closes(self.open_round)
        self.now = (start if self.now < start else close) - self.rng.choice((0, 0, 0, 1))
        if self.now >= start:
            self.end_round(is_paid=False)
        if self.now < close:
            market.chain.jump_to(self.now)
            return
        market.close()
        self.closed, self.room, self.station = self.standing, market.capacities, 0
        self.open_round += 1
        self.standing = {
            party: live for party, live in self.closed.items() if live.last_round >= self.open_round
        }

    def step(self):
        is_rare, is_timely = self.rng.random() < 0.04, self.closed and self.rng.random() < 0.45
        names = RARE_STEP if is_rare else "settle" if is_timely else ANY_STEP
        getattr(self, self.rng.choice(names.split()))()

        expected = tuple(
            (
                *self.account(party, self.standing.get(party)),
                self.nonces[party],
                self.withdrawal_nonces[party],
            )
            for party in self.parties
        )
        assert self.market.view("accountsOf", self.parties) == expected
        owed = self.market.view("totalOwed")
        assert self.market.wealth(self.market.address) == owed == sum(self.owned.values())


@pytest.mark.parametrize(("seed", "decimals", "lead"), [(1, None, 30), (2, 6, 60), (3, None, 60)])
def test_random_calls_match_the_model_and_everyone_can_leave(chain, seed, decimals, lead):
    token = decimals and chain.mock("Token", decimals)
    market = Market(chain, token, period=60, lead=lead)
    walk = Walk(market, seed)
    for _ in range(STEPS):
        walk.step()

    for party in walk.parties:
        market.cancel(party)
    chain.jump_to(market.closes(walk.open_round))
    for party in walk.parties:
        market.withdraw(party, walk.owned[party])
    assert market.wealth(market.address) == 0
    names = ["settle", "round with charges", "withdraw", "placeBid"]
    names += ["signed withdraw", "signed placeBid", "signed cancelBid"]
    assert all(walk.seen[name, outcome] for name in names for outcome in (True, False)), walk.seen
