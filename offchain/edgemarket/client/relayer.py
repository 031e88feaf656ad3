"""Carrying other people's signed bids to the ledger, many to a transaction."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from eth_keys.constants import SECPK1_N
from eth_keys.datatypes import Signature
from eth_keys.exceptions import BadSignature
from eth_utils.exceptions import ValidationError

from edgemarket.chain.calls import simulate
from edgemarket.chain.sender import Receipt, Sender, gas_ceiling
from edgemarket.client.bidder import Offer
from edgemarket.contract.binding import Ledger
from edgemarket.contract.history import events_in
from edgemarket.contract.records import SignedBid
from edgemarket.contract.reverts import explain
from edgemarket.contract.typed_data import BidMessage
from edgemarket.model.errors import OperationError

# Upper estimates, for the size of a batch and its gas limit.
_KEY_GAS, _WALLET_GAS, _SPARE_GAS = 65_000, 500_000, 700_000
_ENTRY_BYTES, _MOST_BYTES = 384, 120_000  # A geth pool takes 128 kB a transaction.


class Signed(NamedTuple):
    """A signed bid, and what to call it in a message."""

    name: str
    message: BidMessage
    signature: bytes

    def encoded(self) -> SignedBid:
        message = self.message
        return SignedBid(message.bidder, message.nonce, message.bid, self.signature)


class Relayed(NamedTuple):
    """How many bids went live, and the name of each that did not, with the reason."""

    placed: int
    skipped: list[tuple[str, str]]
    receipts: list[Receipt]


def relay(
    ledger: Ledger,
    sender: Sender,
    offer: Offer,
    bids: Sequence[Signed],
    report: Callable[[str], None] = lambda stage: None,
) -> Relayed:
    """Place every bid that the contract will take. The others cost little or no gas."""
    skipped, receipts, hopeful = [], [], []
    for bid in bids:
        by_key = _is_by_key(bid)
        if reason := _refusal(ledger, offer, bid, by_key):
            skipped.append((bid.name, reason))
        else:
            hopeful.append((bid, _KEY_GAS if by_key else _WALLET_GAS))

    placed = 0
    for batch, gas in _batches(hopeful, gas_ceiling(ledger.node) - _SPARE_GAS):
        report(f"Relaying bids: {placed:,} of {len(bids):,} placed")
        try:
            encoded = [bid.encoded() for bid in batch]
            receipts.append(_send(ledger, sender, offer.round, encoded, gas + _SPARE_GAS))
        except OperationError as error:
            raise OperationError(f"Stopped with {placed:,} bids placed. {error}") from None
        for name, fields, *_ in events_in(receipts[-1].logs):
            placed += name == "BidPlaced"
            if name == "BidSkipped":
                reason = explain(fields["reason"], ledger.decimals)
                skipped.append((batch[fields["index"]].name, reason))
    return Relayed(placed, skipped, receipts)


def _send(ledger: Ledger, sender: Sender, number: int, bids: list[SignedBid], gas: int) -> Receipt:
    """An estimate would not do for `gas`: a bid can cost far more by the time it is mined."""
    call = ledger.call("relay", number, bids)
    with ledger.explaining():
        if sender.estimates:  # A batch that would revert is not sent.
            simulate(ledger.node, "eth_call", call, sender.address, "latest")
        return sender.send(call, gas)


def _is_by_key(bid: Signed) -> bool:
    """Whether the bidder's own key signed, in the one form that the contract takes."""
    if len(bid.signature) != 65 or bid.signature[64] not in (27, 28):
        return False
    try:
        signature = Signature(bid.signature[:64] + bytes([bid.signature[64] - 27]))
        signer = signature.recover_public_key_from_msg_hash(bid.message.digest())
    except (BadSignature, ValidationError):
        return False
    return signature.s <= SECPK1_N // 2 and signer.to_address() == bid.message.bidder.lower()


def _refusal(ledger: Ledger, offer: Offer, bid: Signed, by_key: bool) -> str | None:
    message = bid.message
    if (message.chain_id, message.contract.lower()) != (offer.chain_id, offer.contract.lower()):
        return f"It is for contract {message.contract} on chain {message.chain_id}; relay it there."
    if message.round != offer.round:
        return f"It is for round {message.round}, not {offer.round}; sign it again."
    # A contract wallet may burn its whole allowance of gas to say no, so it is asked for free.
    refusal = b"" if by_key else ledger.view("refusalOf", offer.round, bid.encoded())
    return explain(refusal, ledger.decimals) if refusal else None


def _batches(
    bids: Sequence[tuple[Signed, int]], most_gas: int
) -> Iterator[tuple[list[Signed], int]]:
    batch: list[Signed] = []
    gas = size = 0
    for bid, its_gas in bids:
        its_size = _ENTRY_BYTES + len(bid.signature)
        if batch and (gas + its_gas > most_gas or size + its_size > _MOST_BYTES):
            yield batch, gas
            batch, gas, size = [], 0, 0
        batch.append(bid)
        gas, size = gas + its_gas, size + its_size
    if batch:
        yield batch, gas
