"""EdgeMarket's ABI and signing domain, and the structs that only it has."""

from enum import IntEnum
from typing import Any, NamedTuple

from edgemarket.chain.eip712 import Schema
from edgemarket.contract.messages import BID_TYPE
from edgemarket.contract.records import Phase, Round, Settlement, Terms
from edgemarket.contract.version import ContractVersion

EDGE_MARKET = ContractVersion(
    name="EdgeMarket",
    number=1,
    schema=Schema(
        "edgemarket", "1", "SignedBid(address bidder,uint256 round,uint256 nonce,Bid bid)", BID_TYPE
    ),
    signer_fields={"SignedBid": "bidder"},
)

MAX_STATIONS = 1024
MAX_ROUND_SECONDS = 90 * 24 * 3600


class Stage(IntEnum):
    NONE = 0
    LIVE = 1
    SETTLED = 2


class Account(NamedTuple):
    """An account's money, and its part in `round`, the last round that it acted in."""

    free: int
    locked: int
    round: int
    nonce: int
    stage: Stage
    station: int
    payment: int


def decode_account(values: tuple[Any, ...]) -> Account:
    raw = Account(*values)
    return raw._replace(stage=Stage(raw.stage))


def decode_round(values: tuple[Any, ...]) -> Round:
    raw = Round(*values)
    terms, settlement = Terms(*raw.terms), Settlement(*raw.settlement)
    return raw._replace(phase=Phase(raw.phase), terms=terms, settlement=settlement)
