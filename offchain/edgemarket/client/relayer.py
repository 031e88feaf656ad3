"""Sends other people's signed bids to the ledger, many to a transaction."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

from edgemarket.chain.calls import simulate
from edgemarket.chain.sender import Receipt, Sender, gas_ceiling
from edgemarket.client.steps import Relayed, Skipped
from edgemarket.contract.market import MarketContract
from edgemarket.contract.messages import Message
from edgemarket.model.errors import OperationError
from edgemarket.solvers.run import Progress

# Upper estimates, for the size of a batch and its gas limit.
_KEY_GAS, _WALLET_GAS, _SPARE_GAS = 65_000, 500_000, 700_000
_ENTRY_BYTES, _MAX_BYTES = 384, 120_000  # geth's pool takes transactions of up to 128 kB.


class _Entry(NamedTuple):
    name: int | str
    message: Message
    gas: int


def relay(
    market: MarketContract,
    sender: Sender,
    number: int,
    messages: Mapping[int | str, Message],
    progress: Callable[[Progress], None] | None = None,
) -> Relayed:
    """Place every bid that the contract will take in a round. The others cost little or no gas."""
    skipped, entries = [], []
    for name, message in messages.items():
        by_key = message.is_signed_by_key()
        if reason := _refusal(market, number, message, by_key):
            skipped.append(Skipped(name, reason))
        else:
            entries.append(_Entry(name, message, _KEY_GAS if by_key else _WALLET_GAS))

    placed, receipts = 0, []
    for batch in _batches(entries, gas_ceiling(market.node) - _SPARE_GAS):
        if progress:
            progress(Progress(f"Relaying bids: {placed:,} of {len(messages):,} placed"))
        try:
            receipts.append(_send(market, sender, number, batch))
        except OperationError as error:
            problem = f"Stopped with {placed:,} bids placed. {error}"
            raise OperationError(problem, code=error.code) from None
        refused = market.skipped_in(receipts[-1])
        skipped += [Skipped(batch[index].name, reason) for index, reason in refused.items()]
        placed += len(batch) - len(refused)
    return Relayed(round=number, placed=placed, skipped=skipped, receipts=tuple(receipts))


def _send(market: MarketContract, sender: Sender, number: int, batch: list[_Entry]) -> Receipt:
    """The gas is not estimated, since a bid can cost far more by the time it is mined."""
    call = market.relay_call(number, [entry.message for entry in batch])
    with market.explaining_reverts():
        if sender.estimates:  # A batch that would revert is not sent.
            simulate(market.node, "eth_call", call, sender.address, "latest")
        return sender.send(call, _SPARE_GAS + sum(entry.gas for entry in batch))


def _refusal(market: MarketContract, number: int, message: Message, by_key: bool) -> str | None:
    place = message.version, message.chain_id, message.contract.lower()
    if place != (market.version, market.node.chain_id, market.address.lower()):
        return f"It is for contract {message.contract} on chain {message.chain_id}; relay it there."
    # A contract wallet may burn all the gas it is given only to say no, so ask it first, for free.
    return market.relay_refusal(number, message, asks=not by_key)


def _batches(entries: Sequence[_Entry], max_gas: int) -> Iterator[list[_Entry]]:
    batch: list[_Entry] = []
    gas = size = 0
    for entry in entries:
        its_size = _ENTRY_BYTES + len(entry.message.signature or b"")
        if batch and (gas + entry.gas > max_gas or size + its_size > _MAX_BYTES):
            yield batch
            batch, gas, size = [], 0, 0
        batch.append(entry)
        gas, size = gas + entry.gas, size + its_size
    if batch:
        yield batch
