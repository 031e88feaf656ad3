"""A deployed StandingMarket."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

from edgemarket.chain.calls import RevertedError
from edgemarket.chain.node import Node, RpcError
from edgemarket.contract import funds
from edgemarket.contract.bid_record import BidState, Standing, standing_of
from edgemarket.contract.creation import Creation, find_creation_at, first_block_from
from edgemarket.contract.history import (
    Event,
    Evidence,
    History,
    IncompleteLogsError,
    StationMatch,
    digest_mismatch,
    topic_of,
)
from edgemarket.contract.market import Opening, OpenRound
from edgemarket.contract.purchase import quote
from edgemarket.contract.records import Balance, Capacity, Clock, Finding, Listing, Phase, Round
from edgemarket.contract.reverts import format_time, wrong_phase
from edgemarket.contract.standing import packing
from edgemarket.contract.standing.bands import with_bands
from edgemarket.contract.standing.book import Publication
from edgemarket.contract.standing.calls import StandingCalls
from edgemarket.contract.standing.evidence import CHECKS, Replay
from edgemarket.contract.standing.follower import Follower
from edgemarket.contract.standing.listing import listing_of, pieces_of, read_listing
from edgemarket.contract.standing.rounds import (
    LOOK_BACK,
    SETTLEMENT_EVENTS,
    history_of,
    low_allowances,
    previous_round,
)
from edgemarket.contract.standing.stations import match_by_id
from edgemarket.contract.standing.version import (
    MAX_STATIONS,
    StandingAccount,
    StandingRound,
    StandingTerms,
    decode_round,
)
from edgemarket.contract.units import ledger_capacities, ledger_terms
from edgemarket.model.scenario import Scenario

_ROUNDS_KEPT = 2 * LOOK_BACK
_ATTEMPTS_AT_A_CLOSE = 3


class StandingMarket(StandingCalls):
    """Rounds follow the clock, and a bid stands until its allowance or its time runs out."""

    options = frozenset({"allowance", "until", "near", "station", "operator", "relayer"})
    extra_checks = CHECKS
    max_stations = MAX_STATIONS
    max_chunk = 800

    def __init__(self, node: Node, address: str) -> None:
        super().__init__(node, address)
        self.clock: Clock = Clock(*map(self.view, ("genesis", "period", "leadTime")))
        self._follower = Follower(self.clock)
        self._listings: dict[bytes, Listing] = {}
        self._settlements: dict[tuple[int, bytes], list[Event]] = {}

    @cached_property
    def _creation(self) -> Creation:
        return find_creation_at(self.node, self.address, self.clock.genesis)

    def operator(self, block: int | str = "latest") -> str:
        return str(self.view("operator", block=block))

    # Rounds.

    def latest_round(self, block: int | str = "latest") -> int:
        return int(self.view("openRound", block=block)) if self._has_terms(block) else 0

    def current_round(self, block: int | str = "latest") -> int:
        return self.clock.open_round(self.node.now()) if self._has_terms(block) else 0

    def _has_terms(self, block: int | str) -> bool:
        return any(self.view("termsHash", block=block))

    def round_to_settle(self, after: int = 0) -> int:
        if not self._has_terms("latest"):
            return 0
        now = self.node.next_timestamp()
        closed = self.clock.open_round(now) - 1
        is_due = closed > after and now < self.clock.start_of(closed)
        return closed if is_due and self.round(closed).phase != Phase.UNOPENED else closed + 1

    def round(self, number: int, block: int | str = "latest") -> Round:
        block = block if isinstance(block, int) else self.node.head()
        stored = self._stored(number, block)
        with self._follower.book_at(self, number, block) as (book, is_complete):
            if not is_complete:
                raise IncompleteLogsError(digest_mismatch("terms and bids"))
            return book.round(number, stored, book.count(number))

    def _catch_up(self, number: int) -> None:
        edges = (self.clock.close_of, self.clock.start_of)
        self.node.mine_if_passed(*(edge(each) for each in (number - 1, number) for edge in edges))

    def round_now(self, number: int) -> Round:
        self._catch_up(number)
        return self.at_one_block(lambda market, block: market.round(number, block.number))

    def open_round_number(self, chosen: int | None = None) -> int:
        """Leaving must work even on a node that lacks the logs, so none are read."""
        number = self.clock.open_round(self.node.now())
        if chosen is not None and self.round_number(chosen) != number:
            raise wrong_phase(chosen, Phase.SETTLING)
        self._catch_up(number)
        return number

    def bidding_round(self, chosen: int | None = None) -> tuple[int, Round]:
        """Some round always takes bids, so if one closes while it is read, the next is read."""
        for _ in range(_ATTEMPTS_AT_A_CLOSE if chosen is None else 1):
            number = self.round_number(chosen)
            if (state := self.round_now(number)).phase == Phase.BIDDING:
                return number, state
        raise wrong_phase(number, state.phase)

    def open_round(self, chosen: int | None = None) -> OpenRound:
        open_round, head = super().open_round(chosen), self.node.head()
        with self._follower.book_at(self, open_round.number, head) as (book, _):
            publication = book.publications.at(open_round.number)
        listing = publication and self._listing(publication)
        if not (publication and listing):
            raise IncompleteLogsError(
                "The node lacks the market's listing. Try another node; if none has it, the "
                "provider must `open` again."
            )
        return open_round._replace(terms_hash=publication.hash, listing=listing, clock=self.clock)

    def capacities(self, number: int, block: int) -> Sequence[Capacity]:
        with self._follower.book_at(self, number, block) as (book, _):
            return packing.unpack_capacities(book.capacities.at(number))

    def listing(self, number: int, block: int) -> tuple[bytes, Listing | None]:
        with self._follower.book_at(self, number, block) as (book, _):
            publication = book.publications.at(number)
        return (publication.hash, self._listing(publication)) if publication else (b"", None)

    def history(self, number: int, block: int, *, bidder: str | None = None) -> History:
        history, publication = self._plain_history(
            number, block, None if bidder is None else [bidder]
        )
        if bidder is not None or publication is None:
            return history

        def earlier(number: int) -> History:
            found = self._plain_history(number, block, [])[0]
            if not found.has_every_allocation:
                raise IncompleteLogsError(digest_mismatch(f"allocations of round {number}"))
            return found

        history = replace(history, previous=previous_round(number, publication.round, earlier))
        if history.state.phase != Phase.SETTLING:
            return history
        left = self._chargeable_at_close(history, block)
        return replace(history, low_allowances=low_allowances(history, left))

    def _chargeable_at_close(self, history: History, block: int) -> dict[str, int]:
        """The most that the round being settled could charge each bid before its first chunk."""

        def chargeable(bidders: list[str], at: int) -> dict[str, int]:
            pairs = zip(bidders, self._accounts(bidders, at), strict=True)
            return {bidder: each.chargeable for bidder, each in pairs if each.chargeable}

        left = dict.fromkeys(history.bids, 0) | chargeable(list(history.bids), block)
        # A bid in its last round keeps only its payment once it is charged, so an earlier block
        # is asked. If the node has pruned that, the allowance most likely covered the budget.
        if spent := [
            row.bidder for row in history.allocations if left.get(row.bidder) == row.payment
        ]:
            left |= {bidder: history.bids[bidder].bid.budget for bidder in spent}
            stored = self._stored(history.number, block)
            first_chunk = self._settlement_events(history.number, stored, block)[0]
            with suppress(RevertedError, RpcError):
                left |= chargeable(spent, first_chunk.block - 1)
        return left

    def _plain_history(
        self, number: int, block: int, bidders: Sequence[str] | None
    ) -> tuple[History, Publication | None]:
        stored = self._stored(number, block)
        events = self._settlement_events(number, stored, block)
        with self._follower.book_at(self, number, block) as (book, is_complete):
            publication = book.publications.at(number)
            listing = publication and self._listing(publication)
            history = history_of(
                book, number, stored, book.standing(number, bidders), events, listing
            )
        has_listing = listing is not None or publication is None
        return replace(history, has_every_bid=is_complete and has_listing), publication

    def _stored(self, number: int, block: int) -> StandingRound:
        return decode_round(self.view("roundOf", number, block=block))

    def _listing(self, publication: Publication) -> Listing | None:
        if publication.hash not in self._listings:
            topics = [self.version.abi.topic("Listed")]
            for last in (publication.block, self.node.head()):  # It may follow its terms.
                if listing := read_listing(publication.terms, self.events(last, topics=topics)):
                    self._listings[publication.hash] = listing
                    break
        return self._listings.get(publication.hash)

    def _settlement_events(self, number: int, stored: StandingRound, block: int) -> list[Event]:
        """A round's own events. Recent ones are kept, under the digest that they give."""
        if not any(stored.allocation_digest):
            return []
        if (events := self._settlements.get((number, stored.allocation_digest))) is not None:
            return events
        first = first_block_from(self.node, self.clock.close_of(number), block)
        last = first_block_from(self.node, self.clock.start_of(number), block)
        topics = [[self.version.abi.topic(name) for name in SETTLEMENT_EVENTS], topic_of(number)]
        events = list(self.events(last, first=first, topics=topics))
        rows = (event.fields["rows"] for event in events if event.name == "Allocated")
        self._settlements[number, packing.allocation_digest(rows)] = events
        for key in list(self._settlements)[:-_ROUNDS_KEPT]:
            self._settlements.pop(key, None)
        return events

    def first_block_of(self, state: Round) -> int:
        return first_block_from(self.node, state.terms.bidding_deadline, self.node.head())

    def evidence(self, block: int, only_round: int | None) -> Evidence:
        logs = list(self.logs(block))
        replay, latest = (
            Replay(logs, self.clock, self.decimals),
            self.view("openRound", block=block),
        )
        rounds = list(
            replay.rounds(only_round or latest, only_round, lambda n: self._stored(n, block))
        )
        mismatch = Finding("bids", digest_mismatch("terms, capacities, bids and cancellations"))
        is_complete = replay.book.digest == self.view("bidDigest", block=block)
        faults = {"bids": [] if is_complete else [mismatch]}
        if only_round:  # Its allowances and its solver's start follow from the rounds before it.
            faults["allocations"] = [
                Finding("allocations", digest_mismatch(f"allocations of round {number}"))
                for number, history in replay.histories.items()
                if number < only_round and not history.has_every_allocation
            ]
        funds_digest = self.view("fundsDigest", block=block)
        # The constructor logs the operator, so a node with every log has one of that block.
        lacks_first_log = not logs or int(logs[0]["blockNumber"], 16) > self.deployment_block
        return Evidence(
            rounds=[
                each._replace(history=replace(each.history, has_every_bid=is_complete))
                for each in rounds
            ],
            transfers=replay.transfers,
            has_every_transfer=funds.funds_digest(replay.transfers) == funds_digest,
            balances=None if only_round else self._balances(replay, latest, block),
            faults=faults,
            missing_from=self.deployment_block if lacks_first_log else None,
        )

    def _balances(
        self, replay: Replay, latest: int, block: int
    ) -> dict[str, tuple[Balance, Balance]]:
        totals = funds.logged_totals(
            self.provider, replay.transfers, list(replay.histories.values())
        )
        locks = replay.locks(latest)
        addresses = sorted({*totals, *locks})
        return {
            address: (stored, Balance(totals[address] - locks[address], locks[address]))
            for address, stored in zip(addresses, self.balances(addresses, block), strict=True)
        }

    def match_stations(self, history: History, scenario: Scenario) -> StationMatch:
        return match_by_id(history, scenario)

    # Accounts.

    def _accounts(self, addresses: Sequence[str], block: int | str) -> list[StandingAccount]:
        return [StandingAccount(*values) for values in self.accounts_of(addresses, block)]

    def balances(self, addresses: Sequence[str], block: int | str = "latest") -> list[Balance]:
        return [Balance(each.free, each.locked) for each in self._accounts(addresses, block)]

    def balance_at(self, address: str, block: int, now: int) -> Balance:
        account = self._account_at(address, block, now)
        return Balance(account.free, account.locked)

    def _account_at(self, address: str, block: int, now: int) -> StandingAccount:
        number, then = self.clock.open_round(now), self.node.block(block).timestamp
        edges = (self.clock.close_of(number - 1), self.clock.start_of(number - 1))
        is_stale = self.node.is_development and any(then < edge <= now for edge in edges)
        return self.account(address, "pending" if is_stale else block)

    def bid_funds(self, address: str) -> int:
        return self.account(address).bid_funds

    def next_nonce(self, address: str, number: int, block: int | str = "latest") -> int:
        return self.account(address, block).nonce

    def unlocking(self) -> tuple[int, str]:
        number = self.clock.open_round(self.node.now())
        self._catch_up(number)
        moment = self.clock.start_of(number - 1)
        return moment, (
            "for your bid. Cancel it if it still stands. A round that has closed keeps its share "
            f"until it is settled, which takes at most {self.clock.lead:,} seconds"
        )

    def standing(
        self, address: str, block: int, now: int
    ) -> tuple[Standing | None, History | None]:
        number = self.clock.open_round(now)
        with self._follower.book_at(self, number, block) as (book, _):
            entry, publication = book.entry_of(address, number), book.publications.at(number)
            if entry is None or publication is None:
                return None, None
            last = min(number - 1, entry.last_round)
            if entry.terms != publication.hash:
                last = min(last, publication.round - 1)
        recent = (
            self.history(n, block, bidder=address)
            for n in range(last, max(0, last - LOOK_BACK), -1)
        )
        over = [each for each in recent if each.bids and not each.state.phase_at(now).is_running]
        outcome = next((each for each in over if each.state.phase == Phase.FINALISED), None)
        left = self._account_at(address, block, now).allowance
        return self.known_standing(address, number, left, outcome), over[0] if over else None

    def known_standing(
        self, address: str, number: int, left: int, last: History | None
    ) -> Standing | None:
        """How a bid fares in the open round, from the logs read so far and without the node.

        `left` is the rest of its allowance, and `last` the round that gives the prices.
        """
        with self._follower.known_book() as book:
            entry, publication = book.entry_of(address, number), book.publications.at(number)
            if entry is None or publication is None:
                return None
            stands = book.stands(entry, number)
        ending: tuple[BidState, str] | None
        if stands:
            rounds, ending = entry.last_round - number + 1, None
            last = last if last and last.number >= publication.round else None
            terms = publication.terms
            highest = terms.max_rendering_price, terms.max_bandwidth_price
            # Without recent prices, the oracle judges an allowance by the highest ones.
            if (
                not last
                and left < quote(entry.order.bid, terms.mu, *highest, self.decimals).payment
            ):
                ending = "exhausted", "Its allowance cannot pay for another round."
        elif entry.is_cancelled:
            rounds, ending = 0, ("cancelled", "You cancelled it.")
        elif entry.terms != publication.hash and entry.last_round >= publication.round:
            rounds, ending = (
                0,
                ("lapsed", "The provider changed the terms. Bid again to accept them."),
            )
        else:
            end = format_time(entry.order.until or 0)  # That round may not have been served yet.
            reason = f"Round {entry.last_round} was its last, as its end time is {end}."
            rounds, ending = 0, ("ended", reason)
        return standing_of(entry.order, left, rounds, ending, last, self.decimals)

    # Publishing.

    def opening(
        self,
        scenario: Scenario,
        *,
        oracle: str,
        bidding_seconds: int,
        settlement_seconds: int,
        minimum_budget: int | None,
    ) -> Opening:
        """Only what differs from the published terms and capacities is sent.

        The minimum budget and the bands stay unless they are given, as a change makes bids lapse.
        """
        capacities = packing.pack_capacities(ledger_capacities(scenario.stations, MAX_STATIONS))
        pieces, number = pieces_of(listing_of(scenario)), self.clock.open_round(self.node.now())
        state = self.round_now(number)
        scenario, kept = with_bands(
            scenario, None if state.phase == Phase.UNOPENED else state.terms
        )
        shared = ledger_terms(
            scenario,
            oracle=oracle,
            bidding_deadline=self.clock.close_of(number),
            settlement_deadline=self.clock.start_of(number),
            minimum_budget=minimum_budget or state.terms.minimum_budget or 1,
        )._replace(**kept)  # type: ignore[arg-type]
        fields = shared._asdict() | {
            "station_count": len(scenario.stations),
            "listing": pieces[-1].digest,
        }
        terms = StandingTerms._make(fields[name] for name in StandingTerms._fields)

        with self._follower.book_at(self, number, self.node.head()) as (book, _):
            publication, published = book.publications.at(number), book.capacities.at(number)
        is_listed = (
            publication
            and publication.terms.listing == terms.listing
            and self._listing(publication)
        )
        calls = [] if is_listed else [self.call("list", *piece) for piece in pieces]
        if publication and publication.terms == terms:
            calls += [] if published == capacities else [self.call("setCapacities", capacities)]
            return Opening(calls, number, shared, 0)
        return Opening(
            [*calls, self.call("open", terms, capacities)], number, shared, state.bid_count
        )
