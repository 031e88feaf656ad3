"""Reads all that an audit needs, as of one block."""

from typing import NamedTuple

from eth_abi.exceptions import DecodingError

from edgemarket.chain.node import BlockHeader, RpcError
from edgemarket.contract.asset import holdings
from edgemarket.contract.history import Evidence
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
            snapshot = _read(market, only_round)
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


def _read(market: MarketContract, only_round: int | None) -> Snapshot:
    block = market.node.block()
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
