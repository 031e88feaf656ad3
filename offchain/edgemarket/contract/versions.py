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
from edgemarket.contract.messages import Message
from edgemarket.contract.reverts import revert_error
from edgemarket.contract.single_round.market import SingleRoundMarket
from edgemarket.model.errors import InputError

_log = logging.getLogger(__name__)

VERSIONS: dict[int, type[MarketContract]] = {1: SingleRoundMarket}

_MAX_BRACKETS = 100
_SIGNATURE = re.compile(r"0x((?:[0-9a-fA-F]{2}){0,16384})")


def deploy_market(
    sender: Sender, token: str = ZERO_ADDRESS, provider: str | None = None
) -> tuple[MarketContract, Receipt]:
    """Deploy a market. By default its provider is the sender."""
    kind = SingleRoundMarket
    require_cancun(sender.node)
    code = kind.version.creation_code(provider or sender.address, token)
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
        domain = document["domain"]
        by_name = {kind.version.schema.version: kind.version for kind in VERSIONS.values()}
        if (version := by_name.get(domain["version"])) is None:
            raise InputError("It is for another version of the contract; sign it again.")
        kind = document.get("primaryType", next(iter(version.signer_fields)))
        if kind not in version.signer_fields:
            raise ValueError
        contract = parse_address(domain["verifyingContract"], "contract")
        fields = version.schema.read(kind, document["message"])
        message = Message(version, read_integer(domain["chainId"]), contract, kind, fields)
        found = _SIGNATURE.fullmatch(document.get("signature", signature) or "")
    except InputError:
        raise
    except (AttributeError, LookupError, TypeError, ValueError):
        raise InputError("It is not a signed bid; sign one with the `bid` step.") from None
    if not found:
        raise InputError("It has no signature in hexadecimal; sign it, or give `signature`.")
    return message._replace(signature=bytes.fromhex(found[1]))
