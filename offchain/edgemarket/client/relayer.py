"""Sends other people's signed messages to the ledger, many to a transaction."""

from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import NamedTuple

from edgemarket.chain.batches import Batcher
from edgemarket.chain.calls import Call
from edgemarket.chain.journal import naming_transactions
from edgemarket.chain.sender import Receipt, Sender
from edgemarket.client.steps import Relayed, Skipped
from edgemarket.contract.market import MarketContract
from edgemarket.contract.messages import Message
from edgemarket.model.errors import OperationError
from edgemarket.solvers.run import Progress

_PARALLEL_CHECKS = 4


class _Entry(NamedTuple):
    name: int | str
    message: Message
    is_by_key: bool


def relay(
    market: MarketContract,
    sender: Sender,
    number: int,
    messages: Mapping[int | str, Message],
    progress: Callable[[Progress], None] | None = None,
) -> Relayed:
    """Place every bid that the contract will take in a round. The others cost little or no gas."""
    relayer, placed = _Relayer(market, sender, number), 0
    receipts: list[Receipt] = []
    with naming_transactions():
        entries: list[_Entry] = []
        waves = _waves(messages)
        while entries or waves:
            if not entries:
                entries = relayer.acceptable(waves.pop(0))
                continue
            if progress:
                progress(Progress(f"Relaying bids: {placed:,} of {len(messages):,} placed"))
            try:
                # An earlier batch, or another relayer, may have made these bids stale since.
                if receipts and relayer.is_skipped(entries[0]):
                    del entries[0]
                    continue
                with market.explaining_reverts():
                    batch, receipt = relayer.batcher.send_some(entries)
            except OperationError as error:
                error.args = (f"Stopped with {placed:,} bids placed. {error}",)
                raise
            refused = market.skipped_in(receipt)
            relayer.skipped += [Skipped(batch[at].name, reason) for at, reason in refused.items()]
            placed, entries = placed + len(batch) - len(refused), entries[len(batch) :]
            receipts.append(receipt)
    return Relayed(round=number, placed=placed, skipped=relayer.skipped, receipts=tuple(receipts))


def relay_calls(
    market: MarketContract, sender: Sender, number: int, messages: Mapping[int | str, Message]
) -> tuple[Relayed, list[Call]]:
    """What `relay` would do, and the calls that do it."""
    relayer = _Relayer(market, sender, number)
    # Nothing is mined here, so a message that builds on another is left for the batch to judge.
    waves = enumerate(_waves(messages))
    entries = [entry for at, wave in waves for entry in relayer.acceptable(wave, asks=at == 0)]
    with market.explaining_reverts():
        calls = (
            list(map(relayer.batcher.call_for, relayer.batcher.batches(entries))) if entries else []
        )
    return Relayed(round=number, placed=len(entries), skipped=relayer.skipped), calls


def _waves(messages: Mapping[int | str, Message]) -> list[dict[int | str, Message]]:
    """The messages in groups that can be checked together.

    A bid may need its signer's deposit to be mined first, and a withdrawal its cancellation.
    """
    waves: list[dict[int | str, Message]] = []
    last: dict[str, tuple[int, str]] = {}
    for name, message in messages.items():
        wave, kind = last.get(message.signer, (0, message.kind))
        wave += kind != message.kind
        last[message.signer] = wave, message.kind
        waves += [{} for _ in range(wave + 1 - len(waves))]
        waves[wave][name] = message
    return waves


class _Relayer:
    def __init__(self, market: MarketContract, sender: Sender, number: int) -> None:
        self._market, self._sender, self._number = market, sender, number
        self.skipped: list[Skipped] = []
        self.batcher: Batcher[_Entry] = Batcher(
            sender,
            lambda batch: market.relay_call(number, [entry.message for entry in batch]),
            reserve=lambda entry: market.relay_reserve(entry.message, is_by_key=entry.is_by_key),
        )

    def acceptable(
        self, messages: Mapping[int | str, Message], *, asks: bool = True
    ) -> list[_Entry]:
        """Ask the contract about each message, which is free, and note those that it refuses."""
        entries = [_Entry(name, each, each.is_signed_by_key()) for name, each in messages.items()]
        with ThreadPoolExecutor(_PARALLEL_CHECKS) as pool, self._market.explaining_reverts():
            verdicts = list(
                zip(entries, pool.map(partial(self._refusal, asks=asks), entries), strict=True)
            )
        self.skipped += [Skipped(entry.name, reason) for entry, reason in verdicts if reason]
        return [entry for entry, reason in verdicts if not reason]

    def is_skipped(self, entry: _Entry) -> bool:
        with self._market.explaining_reverts():
            if reason := self._refusal(entry):
                self.skipped.append(Skipped(entry.name, reason))
        return bool(reason)

    def _refusal(self, entry: _Entry, *, asks: bool = True) -> str | None:
        market, message = self._market, entry.message
        place = message.version, message.chain_id, message.contract.lower()
        if place != (market.version, market.node.chain_id, market.address.lower()):
            where = f"contract {message.contract} on chain {message.chain_id}"
            return f"It is for {where}; relay it there."
        self._sender.pause(0)
        asks = asks and (self._sender.estimates or not entry.is_by_key)
        return market.relay_refusal(self._number, message, asks=asks)
