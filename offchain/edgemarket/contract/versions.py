"""The versions of the contract, and telling which one an address or a signed message is for."""

import json
import logging
import re
from typing import Any

from edgemarket.chain.addresses import ZERO_ADDRESS, parse_address
from edgemarket.chain.calls import Call, RevertedError
from edgemarket.chain.eip712 import read_integer
from edgemarket.chain.journal import annotate, naming_transactions
from edgemarket.chain.node import Node
from edgemarket.chain.opcodes import require_cancun
from edgemarket.chain.sender import Receipt, Sender
from edgemarket.contract.market import MarketContract
from edgemarket.contract.messages import Message, TokenDomain, permit_schema
from edgemarket.contract.reverts import revert_error
from edgemarket.contract.single_round.market import SingleRoundMarket
from edgemarket.contract.standing.market import StandingMarket
from edgemarket.model.errors import InputError

_log = logging.getLogger(__name__)

VERSIONS: dict[int, type[MarketContract]] = {1: SingleRoundMarket, 2: StandingMarket}

_MAX_BRACKETS = 100
_SIGNATURE = re.compile(r"0x((?:[0-9a-fA-F]{2}){0,16384})")


def kind_for(period: int | None) -> type[MarketContract]:
    return SingleRoundMarket if period is None else StandingMarket


def deploy_market(
    sender: Sender,
    token: str = ZERO_ADDRESS,
    provider: str | None = None,
    *,
    period: int | None = None,
    lead: int | None = None,
    operator: str | None = None,
) -> tuple[MarketContract, Receipt]:
    """Deploy a market: with a `period`, a standing one. By default its provider is the sender."""
    provider = provider or sender.address
    kind = kind_for(period)
    schedule = () if period is None else (operator or provider, period, lead or period)
    require_cancun(sender.node)
    code = kind.version.creation_code(provider, token, *schedule)
    try:
        with naming_transactions() as journal:
            receipt = sender.send(Call(None, code))
    except RevertedError as error:
        explained = revert_error(kind.version.abi, error.data, 0)
        annotate(explained, *journal)
        raise explained from None
    return kind(sender.node, str(receipt.created)), receipt


def market_at(node: Node, address: str) -> MarketContract:
    """The market at an address, of whichever version. Warns if it may not be a genuine one."""
    probe = SingleRoundMarket(node, parse_address(address, "contract"))
    try:
        number = probe.view("VERSION") if node.code(probe.address) else None
    except RevertedError:
        number = None
    if number is None:
        raise InputError(
            f"There is no market at {probe.address} on chain {node.chain_id}. Check the "
            "contract's address, and that the node is in sync; or deploy a market.",
            code="no_market",
        )
    if number not in VERSIONS:
        raise InputError(
            f"The contract at {probe.address} has version {number}, which this edgemarket does "
            "not know. Use the edgemarket that deployed it.",
            code="unknown_version",
        )
    market = VERSIONS[number](node, probe.address)
    if doubt := market.doubt:
        _log.warning("%s at %s: %s.", doubt.advice, address, doubt.reason)
    if not node.is_development and (staleness := node.staleness()):
        _log.warning("%s", staleness)
    return market


def read_message(given: Any, signature: str | None = None) -> Message:
    """A signed message from its EIP-712 document, or from that as JSON text.

    `signature` stands in if the document has none.
    """
    try:
        # JSON that is nested too deeply crashes the parser.
        if isinstance(given, str) and given.count("[") + given.count("{") > _MAX_BRACKETS:
            raise ValueError
        document = json.loads(given) if isinstance(given, str) else given
        message = _unsigned_message(document)
        found = _SIGNATURE.fullmatch(document.get("signature", signature) or "")
    except InputError:
        raise
    except (AttributeError, LookupError, TypeError, ValueError):
        raise InputError("It is not a signed bid or other message; make one with `sign`.") from None
    if not found:
        raise InputError("It has no signature in hexadecimal; sign it, or give `signature`.")
    return message._replace(signature=bytes.fromhex(found[1]))


def _unsigned_message(document: Any) -> Message:
    domain, kind = document["domain"], document.get("primaryType", "SignedBid")
    chain_id = read_integer(domain["chainId"])
    verifier = parse_address(domain["verifyingContract"], "contract")
    if kind == "Permit":
        token = TokenDomain(domain["name"], domain["version"], verifier)
        fields = permit_schema(token).read(kind, document["message"])
        return Message(
            StandingMarket.version, chain_id, fields["spender"], kind, fields, token=token
        )
    by_name = {each.version.schema.version: each.version for each in VERSIONS.values()}
    if (version := by_name.get(domain["version"])) is None:
        raise InputError("It is for another version of the contract; sign it again.")
    if kind not in version.signer_fields:
        raise ValueError
    return Message(
        version, chain_id, verifier, kind, version.schema.read(kind, document["message"])
    )
