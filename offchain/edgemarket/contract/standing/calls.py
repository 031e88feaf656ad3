"""What is sent to a StandingMarket: its calls, and the messages that users sign for it."""

from abc import ABC
from collections.abc import Sequence
from typing import Any

from edgemarket.chain.addresses import ZERO_ADDRESS
from edgemarket.chain.calls import Call, RevertedError, simulate
from edgemarket.chain.sender import Receipt
from edgemarket.contract.history import History
from edgemarket.contract.market import Chunk, MarketContract, OpenRound
from edgemarket.contract.messages import Message, bid_fields, bid_in
from edgemarket.contract.records import NO_STATION, Allocation, Order, Round, Settlement
from edgemarket.contract.standing import packing
from edgemarket.contract.standing.permits import permit_message
from edgemarket.contract.standing.version import (
    NO_END,
    NONCE_WINDOW,
    ONE_ROUND,
    STANDING_MARKET,
    StandingAccount,
    StandingBid,
)

# How long a signed bid, deposit or withdrawal can wait for a relayer.
SIGNATURE_SECONDS = 24 * 3600
# What one relayed message may use. A contract wallet's permit on a chain with dear storage fits.
GAS_PER_MESSAGE = 1_000_000
# If a round closes after a call's estimate, the contract must also store what that round needs:
# three slots for its digests and terms, and two for each bid that is replaced.
_GAS_TO_KEEP_ROUND, _GAS_TO_KEEP_BID = 80_000, 50_000


class StandingCalls(MarketContract, ABC):
    version = STANDING_MARKET

    def call(self, function: str, *arguments: Any, value: int = 0) -> Call:
        call = super().call(function, *arguments, value=value)
        return call._replace(spare_gas=_GAS_TO_KEEP_ROUND + _GAS_TO_KEEP_BID)

    def account(self, address: str, block: int | str = "latest") -> StandingAccount:
        return StandingAccount(*self.view("accountOf", address, block=block))

    def operator_call(self, operator: str) -> Call:
        return self.call("setOperator", operator)

    # Users.

    def bid_call(self, open_round: OpenRound, order: Order) -> Call:
        return self.call("placeBid", _standing_bid(open_round, order))

    def cancel_call(self, number: int) -> Call:
        return self.call("cancelBid")

    @classmethod
    def bid_message(cls, open_round: OpenRound, bidder: str, nonce: int, order: Order) -> Message:
        fields = {"bidder": bidder, **_standing_bid(open_round, order)._asdict()}
        fields |= {"bid": bid_fields(order.bid), "nonce": nonce}
        fields["deadline"] = open_round.now + SIGNATURE_SECONDS
        return Message(cls.version, open_round.chain_id, open_round.contract, "SignedBid", fields)

    def cancel_message(self, bidder: str) -> Message:
        # The highest good nonce also voids every signed bid that is still with a relayer.
        nonce = self.account(bidder).nonce + NONCE_WINDOW - 1
        return self._message("Cancellation", bidder=bidder, nonce=nonce)

    def withdrawal_message(self, account: str, recipient: str, amount: int) -> Message:
        nonce, deadline = self.account(account).withdrawal_nonce, self._deadline()
        fields = {"account": account, "recipient": recipient, "amount": amount}
        return self._message("Withdrawal", **fields, nonce=nonce, deadline=deadline)

    def deposit_message(self, account: str, amount: int) -> Message:
        return permit_message(self, account, amount, self._deadline())

    def _message(self, kind: str, **fields: Any) -> Message:
        return Message(self.version, self.node.chain_id, self.address, kind, fields)

    def _deadline(self) -> int:
        return self.node.next_timestamp() + SIGNATURE_SECONDS

    # Relayers.

    def message_call(self, message: Message) -> Call:
        """The call that carries out one signed message, which anyone may send."""
        fields, signature = message.fields, message.signature or b""
        if message.kind == "SignedBid":
            bid = StandingBid(**{name: fields[name] for name in StandingBid._fields})
            bid = bid._replace(bid=bid_in(message))
            arguments = message.signer, bid, fields["nonce"], fields["deadline"]
            return self.call("placeSignedBid", *arguments, signature)
        function = {
            "Cancellation": "cancelSignedBid",
            "Withdrawal": "withdrawSigned",
            "Permit": "depositSigned",
        }[message.kind]
        # These take their message's fields in order. A permit's spender is the market itself.
        values = (value for name, value in fields.items() if name != "spender")
        return self.call(function, *values, signature)

    def relay_call(self, number: int, messages: Sequence[Message]) -> Call:
        calls = [self.message_call(message).data for message in messages]
        bids = sum(message.kind == "SignedBid" for message in messages)
        spare = _GAS_TO_KEEP_ROUND + bids * _GAS_TO_KEEP_BID
        return self.call("relay", calls, GAS_PER_MESSAGE)._replace(spare_gas=spare)

    def relay_reserve(self, message: Message, *, is_by_key: bool) -> int:
        # A contract wallet runs its own code, and so does whoever receives the native coin.
        pays_coin = message.kind == "Withdrawal" and self.token == ZERO_ADDRESS
        return GAS_PER_MESSAGE if pays_coin or not is_by_key else 0

    def relay_refusal(self, number: int, message: Message, *, asks: bool) -> str | None:
        error = self.refusal_of(message) if asks else None
        return None if error is None else str(error)

    def refusal_of(self, message: Message) -> RevertedError | None:
        """The error for which the contract would skip a message now; None if it would take it."""
        try:
            simulate(self.node, "eth_call", self.message_call(message), block="latest")
        except RevertedError as error:
            return self.revert_error(error.data)
        return None

    def skipped_in(self, receipt: Receipt) -> dict[int, str]:
        topic = self.version.abi.topic("Skipped")
        return {
            event.fields["index"]: str(self.revert_error(event.fields["reason"]))
            for event in self.own_events(log for log in receipt.logs if topic in log["topics"][:1])
        }

    # The oracle.

    def to_settle(self, history: History, planned: list[Allocation]) -> list[Allocation] | None:
        served = [each for each in planned if each.station != NO_STATION]
        return served if served or history.state.is_priced else None

    def settle_call(self, history: History, settlement: Settlement, chunk: Chunk) -> Call:
        capacities = packing.pack_capacities(history.capacities)
        pages = packing.capacity_pages(capacities, [each.station for each in chunk.allocations])
        entries = packing.pack_entries(history.bids, chunk.allocations)
        head = history.number, history.state.bid_digest, settlement
        return self.call("settle", *head, pages, entries, chunk.settled_before, chunk.is_last)

    def finalise_call(self, number: int, state: Round) -> Call | None:
        return None  # The last chunk finalises.


def _standing_bid(open_round: OpenRound, order: Order) -> StandingBid:
    no_end = ONE_ROUND if order.allowance is None else NO_END
    until = no_end if order.until is None else order.until
    return StandingBid(open_round.terms_hash, order.bid, order.locks, until, order.stations)
