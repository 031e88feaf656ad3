"""What the logs say happened. Reading them never fails because they do not add up."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from edgemarket.chain.abi import Abi
from edgemarket.chain.node import NodeError
from edgemarket.contract.records import Allocation, Balance, Capacity, Finding, PlacedBid, Round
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


@dataclass(frozen=True)
class History:
    """A round's stored `state`, with its stations, bids and allocations from the logs.

    `bids` are the live ones by bidder, in the order placed. The last two fields say whether the
    logs hash to the digests that the contract stores; for one bidder's history, whether they agree
    with its stored account.
    """

    number: int
    state: Round
    capacities: Sequence[Capacity]
    bids: Mapping[str, PlacedBid]
    allocations: Sequence[Allocation] = ()
    has_every_bid: bool = True
    has_every_allocation: bool = True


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
    balance and the one that the logs give; it is None unless every round was read.
    """

    rounds: list[RoundEvidence]
    transfers: list[Event]
    has_every_transfer: bool
    balances: dict[str, tuple[Balance, Balance]] | None


def decode_logs(abi: Abi, logs: Iterable[dict[str, Any]]) -> Iterator[Event]:
    """The events in some logs. A log that is not the contract's is left out."""
    for log in logs:
        if decoded := abi.event(log["topics"], log["data"]):
            yield Event(*decoded, log["transactionHash"], int(log["blockNumber"], 16))


def topic_of(value: int | str) -> str:
    """The topic for an indexed integer or address."""
    return f"0x{int(value, 16) if isinstance(value, str) else value:064x}"


def digest_mismatch(subject: str) -> str:
    return (
        f"The logged {subject} do not hash to the contract's digest: one is missing, altered, "
        "repeated or out of order. Try another node."
    )
