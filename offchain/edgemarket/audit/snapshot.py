"""Reads all that an audit needs, as of one block."""

import contextlib
from typing import NamedTuple

from eth_abi.exceptions import DecodingError

from edgemarket.chain.logs import read_logs
from edgemarket.chain.node import BlockHeader, NodeError, RpcError
from edgemarket.contract.asset import holdings
from edgemarket.contract.builds import FOREIGN_CODE
from edgemarket.contract.history import Evidence, IncompleteLogsError
from edgemarket.contract.market import MarketContract
from edgemarket.model.errors import InputError, OperationError

_ATTEMPTS = 3


class Snapshot(NamedTuple):
    """The contract's logs and state at a block, with what it owes and what it holds."""

    block: BlockHeader
    evidence: Evidence
    owed: int
    held: int


def take_snapshot(market: MarketContract, only_round: int | None) -> Snapshot:
    """Read at the latest block, and start again if a reorganisation replaces it meanwhile."""
    for _ in range(_ATTEMPTS):
        try:
            snapshot = _read_in_full(market, only_round)
        except (DecodingError, ArithmeticError, LookupError, TypeError, ValueError) as error:
            if isinstance(error, InputError):
                raise
            raise OperationError(
                f"The answers about {market.address} are not those of an edgemarket contract. "
                "Check the address, or try another node.",
                code="no_market",
            ) from None
        if _is_canonical(market, snapshot.block):
            return snapshot
    raise OperationError(
        f"The chain was reorganised during each of {_ATTEMPTS} readings. Try again in a moment.",
        code="reorganised",
    )


def _is_canonical(market: MarketContract, block: BlockHeader) -> bool:
    try:
        return market.node.block(block.number).hash == block.hash
    except RpcError:
        return False


def _read_in_full(market: MarketContract, only_round: int | None) -> Snapshot:
    """Logs that do not add up are read again, so that a node's lag is not taken for a fault."""
    is_foreign = market.doubt is not None and market.doubt.code == FOREIGN_CODE.code
    is_first_reading = True

    def read(market: MarketContract, block: BlockHeader) -> Snapshot:
        nonlocal is_first_reading
        snapshot = _read(market, block, only_round)
        if is_foreign or _adds_up(snapshot.evidence) or not _is_canonical(market, block):
            return snapshot
        gap = _gap_in_logs(market, snapshot, only_round)
        if gap or is_first_reading:
            is_first_reading = False
            raise IncompleteLogsError(
                f"The node {gap or 'gives incomplete logs'}, so the market cannot be audited with "
                "it. This says nothing against the market. Try again, or use another node."
            )
        return snapshot

    return market.at_one_block(read)


def _adds_up(evidence: Evidence) -> bool:
    faults = (found for each in evidence.rounds for found in each.faults.values())
    return evidence.has_every_transfer and not any(faults) and not any(evidence.faults.values())


def _gap_in_logs(market: MarketContract, snapshot: Snapshot, only_round: int | None) -> str | None:
    """How the node falls short, if it lacks just the oldest logs or the newest."""
    logs = read_logs(
        market.node, market.address, [], market.deployment_block, snapshot.block.number
    )
    blocks = [int(log["blockNumber"], 16) for log in logs]
    if not blocks:
        return "has no logs of the market"
    if (first := snapshot.evidence.missing_from) is not None and first < blocks[0]:
        return f"has no logs from before block {blocks[0]}"
    with contextlib.suppress(NodeError, ValueError):
        if _adds_up(market.evidence(blocks[-1], only_round)):
            return f"is behind: it has no logs from after block {blocks[-1]}"
    return None


def _read(market: MarketContract, block: BlockHeader, only_round: int | None) -> Snapshot:
    latest = market.latest_round(block.number)
    if only_round is not None and not 1 <= only_round <= latest:
        fix = f"choose one from 1 to {latest}" if latest else "none has been opened yet"
        raise InputError(f"There is no round {only_round}; {fix}.", code="no_round")
    return Snapshot(
        block,
        market.evidence(block.number, only_round),
        owed=market.view("totalOwed", block=block.number),
        held=holdings(market, market.address, block.number),
    )
