"""What the logs say happened. Reading them never fails because they do not add up."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any, Literal, NamedTuple

from edgemarket.chain.abi import Abi
from edgemarket.chain.node import NodeError
from edgemarket.contract.records import (
    Allocation,
    Balance,
    Capacity,
    Finding,
    Listing,
    Order,
    Phase,
    Round,
)
from edgemarket.model.scenario import Scenario


class IncompleteLogsError(NodeError):
    """The node's logs do not add up to what the contract stores."""

    code = "incomplete_logs"


class Event(NamedTuple):
    """A log, with its fields by their Solidity names. Addresses are in lower case."""

    name: str
    fields: dict[str, Any]
    transaction: str
    block: int


class PreviousRound(NamedTuple):
    """An earlier round's prices, and the station of each user that it served."""

    prices: tuple[int, int]
    stations: Mapping[str, int]


@dataclass(frozen=True)
class History:
    """A round's stored `state`, with its stations, bids and allocations from the logs.

    `bids` are the live ones by bidder, in the order placed. The two `has_` fields say whether the
    logs hash to the digests that the contract stores; for one bidder's history, whether they agree
    with its stored account.

    The fields after those are a standing market's. There an unserved bid has no allocation, and
    a resumed settlement cannot use a station below `lowest_station`. `low_allowances` has the rest
    of each allowance that is below its budget, and `previous` what the solver starts from.
    """

    number: int
    state: Round
    capacities: Sequence[Capacity]
    bids: Mapping[str, Order]
    allocations: Sequence[Allocation] = ()
    has_every_bid: bool = True
    has_every_allocation: bool = True
    lists_unserved: bool = True
    lowest_station: int = 1
    listing: Listing | None = None
    low_allowances: Mapping[str, int] = field(default_factory=dict)
    previous: PreviousRound | None = None


class StationMatch(NamedTuple):
    """The provider's scenario with its stations in a round's order, and how sure that order is.

    The oracle refuses a "doubtful" or "contradicted" fit, and the audit fails a "contradicted" one.
    """

    scenario: Scenario
    fit: Literal["exact", "edited", "doubtful", "contradicted"]
    remark: str | None = None


class RoundEvidence(NamedTuple):
    """A round, and for each check that compares its logs with stored state, the faults found."""

    history: History
    faults: dict[str, list[Finding]]


class Evidence(NamedTuple):
    """All that an audit needs from the contract, as of one block.

    `transfers` are the Deposited and Withdrawn events. `balances` holds each account's stored
    balance and the one that the logs give; it is None unless every round was read. `faults` belong
    to no one round. `missing_from` is the block of the market's first log, if that log is missing.
    """

    rounds: list[RoundEvidence]
    transfers: list[Event]
    has_every_transfer: bool
    balances: dict[str, tuple[Balance, Balance]] | None
    faults: Mapping[str, list[Finding]] = MappingProxyType({})
    missing_from: int | None = None


def decode_logs(abi: Abi, logs: Iterable[dict[str, Any]]) -> Iterator[Event]:
    """The events in some logs. A log that is not the contract's is left out."""
    for log in logs:
        if decoded := abi.event(log["topics"], log["data"]):
            yield Event(*decoded, log["transactionHash"], int(log["blockNumber"], 16))


def topic_of(value: int | str) -> str:
    """The topic for an indexed integer or address."""
    return f"0x{int(value, 16) if isinstance(value, str) else value:064x}"


def settlement_faults(history: History, events: Sequence[Event]) -> Iterator[Finding]:
    """Where the events of a round's settlement differ from what the contract stores."""
    state = history.state
    logged = [tuple(event.fields["settlement"]) for event in events if event.name == "Priced"]
    if logged != [state.settlement] * state.is_priced:
        yield Finding("allocations", "The logged prices and input hash are not the stored ones.")
    if not history.has_every_allocation:
        yield Finding("allocations", digest_mismatch("allocations"))
    if (count := len(history.allocations)) != state.settled_count:
        counts = f"The contract counts {state.settled_count} allocations, and the logs {count}."
        yield Finding("allocations", counts)
    revenues = [event.fields["revenue"] for event in events if event.name == "Finalised"]
    if revenues != [state.revenue] * (state.phase == Phase.FINALISED):
        yield Finding("allocations", "The logged end of the round is not the stored one.")


def digest_mismatch(subject: str) -> str:
    return (
        f"The logged {subject} do not hash to the contract's digest: one is missing, altered, "
        "repeated or out of order. Try another node."
    )
