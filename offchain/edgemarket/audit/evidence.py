"""All that an audit reads from the ledger, as of one block."""

from collections import defaultdict
from typing import NamedTuple

from eth_abi.exceptions import DecodingError

from edgemarket.contract.artifact import interface
from edgemarket.contract.asset import holdings
from edgemarket.contract.binding import Ledger
from edgemarket.contract.history import Event, History, read_events, read_history
from edgemarket.contract.records import Account
from edgemarket.model.errors import InputError, OperationError

_ATTEMPTS = 3
_TRANSFERS = ("Deposited", "Withdrawn")


class Evidence(NamedTuple):
    """Logs, which a node may have lost or changed, and the stored state that they must match."""

    block: int
    block_hash: str
    timestamp: int
    histories: list[History]
    has_every_round: bool
    transfers: list[Event]
    accounts: dict[str, Account]
    funds_digest: bytes
    owed: int
    held: int


def gather(ledger: Ledger, only_round: int | None) -> Evidence:
    """Read at the latest block, and start again if a reorganisation replaces it meanwhile."""
    for _ in range(_ATTEMPTS):
        try:
            evidence = _read(ledger, only_round)
        except (DecodingError, ArithmeticError, LookupError, TypeError, ValueError) as error:
            if isinstance(error, InputError):
                raise
            raise OperationError(
                f"The answers about {ledger.address} are not those of an edgemarket contract. "
                "Check --contract, or try another node."
            ) from None
        if _hash_of(ledger, evidence.block) == evidence.block_hash:
            return evidence
    raise OperationError(
        f"The chain was reorganised during each of {_ATTEMPTS} readings. Try again in a moment."
    )


def bidders_in(history: History) -> set[str]:
    """Everyone whom a round's logs name, with a live bid or not."""
    return {entry.bidder for entry in history.entries} | {row.bidder for row in history.allocations}


def _hash_of(ledger: Ledger, block: int) -> str:
    header = ledger.node.request("eth_getBlockByNumber", hex(block), False)
    return str(header["hash"]) if header else ""


def _read(ledger: Ledger, only_round: int | None) -> Evidence:
    head = ledger.node.block()
    block, block_hash = head.number, _hash_of(ledger, head.number)
    latest = ledger.latest_round(block)
    if only_round is not None and not 1 <= only_round <= latest:
        mend = f"choose one from 1 to {latest}" if latest else "none has been opened yet"
        raise InputError(f"There is no round {only_round}; {mend}.")

    if has_every_round := only_round is None or latest == 1:
        histories, transfers = _whole_history(ledger, latest, block)
    else:
        histories = [read_history(ledger, only_round or 0, block)]
        topics = [[interface().topic(name) for name in _TRANSFERS]]
        transfers = list(read_events(ledger, block, topics=topics))

    if not all(history.state.phase and history.state.station_count for history in histories):
        raise ValueError("a round that was opened has a phase and a station")

    addresses = {bidder for history in histories for bidder in bidders_in(history)}
    if has_every_round:
        addresses |= {ledger.provider, *(event.fields["account"] for event in transfers)}
    in_order = sorted(addresses)
    return Evidence(
        block,
        block_hash,
        head.timestamp,
        histories,
        has_every_round,
        transfers,
        accounts=dict(zip(in_order, ledger.accounts(in_order, block), strict=True)),
        funds_digest=ledger.view("fundsDigest", block=block),
        owed=ledger.view("totalOwed", block=block),
        held=holdings(ledger, ledger.address, block),
    )


def _whole_history(ledger: Ledger, latest: int, block: int) -> tuple[list[History], list[Event]]:
    transfers, by_round = [], defaultdict(list)
    for event in read_events(ledger, block):
        if event.name in _TRANSFERS:
            transfers.append(event)
        elif "round" in event.fields:
            by_round[event.fields["round"]].append(event)
    # Other code than ours could claim more rounds than there is time to ask about.
    numbers = range(1, latest + 1) if ledger.doubt is None else sorted(by_round)
    return [History.of(n, ledger.round(n, block), by_round[n]) for n in numbers], transfers
