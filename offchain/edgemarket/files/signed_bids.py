"""The files of a bid made away from a node: the saved status going in, the signed bid coming out.

A signed bid is its EIP-712 document with one more member, "signature". Its version is the
document's `domain.version`. A file may hold many, each starting on a new line.
"""

import json
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from eth_utils.address import to_checksum_address

from edgemarket.client.bidder import Offer
from edgemarket.client.relayer import Signed
from edgemarket.client.status import FORMAT_VERSION
from edgemarket.contract.binding import parse_address
from edgemarket.contract.records import Bid, Terms
from edgemarket.contract.typed_data import BidMessage
from edgemarket.contract.units import NOISE, RATE, parse_money
from edgemarket.files.document import read_document
from edgemarket.files.source import decode, name_of, read_bytes
from edgemarket.model.errors import InputError

_MOST_BRACKETS = 100
_SIGNATURE = re.compile(r"0x((?:[0-9a-fA-F]{2}){0,16384})")
_BID_FIELDS = ("budget", "alpha", "beta", "signalRatio", "noiseRatio", "gamma")
_DAMAGE = (AttributeError, ArithmeticError, LookupError, TypeError, ValueError)


class SavedStatus(NamedTuple):
    """A round's offer, and the next nonce of the account that the status showed, if any."""

    offer: Offer
    nonces: dict[str, int]


def load_status(path: str) -> SavedStatus:
    """What `status --json` printed."""
    status = read_document(path, "status", FORMAT_VERSION)
    try:
        state, account, decimals = (
            status["round"],
            status["account"],
            _whole(status["decimals"], 19),
        )
        rates = (state["mu"], *state["rendering_price_band"], *state["bandwidth_price_band"])
        terms = Terms._make(
            [
                _whole(state["bidding_deadline"]),
                _whole(state["settlement_deadline"]),
                parse_money(state["minimum_budget_exact"], decimals),
                state["oracle"],
                *(RATE.integer(rate, ("market", None, "rate")) for rate in rates),
                NOISE.integer(state["noise"], ("market", None, "noise")),
            ]
        )
        contract = to_checksum_address(status["contract"])
        offer = Offer(_whole(status["chain_id"]), contract, decimals, _whole(state["round"]), terms)
        nonces = {}
        if account:
            nonces[to_checksum_address(account["address"]).lower()] = _whole(account["nonce"])
        if state["status"] == "bidding":
            return SavedStatus(offer, nonces)
    except _DAMAGE:
        pass
    raise InputError(
        f"{name_of(path)} is not the status of a round that takes bids. Save one with "
        "`edgemarket status --json`."
    )


def bid_text(message: BidMessage, signature: bytes | None) -> str:
    """A bid on one line, so that files can be joined with `cat`."""
    signed = {} if signature is None else {"signature": f"0x{signature.hex()}"}
    return json.dumps(message.typed_data() | signed) + "\n"


def read_signed_bids(path: str, signature: str | None = None) -> Iterator[Signed | tuple[str, str]]:
    """Each bid in a file, or else its name and what is wrong with it.

    `signature` stands in where a bid has none.
    """
    file, data = name_of(path), read_bytes(path)
    try:
        entries = re.split(r"\n(?=\{)", decode(file, data, "a signed bid in JSON").strip())
    except InputError as error:
        yield file, str(error)
        return
    for number, entry in enumerate(entries, 1):
        name = file if len(entries) == 1 else f"{file}, bid {number}"
        try:
            yield _signed(name, entry, signature)
        except InputError as error:
            yield name, str(error)
        except _DAMAGE:
            yield name, "It is not a bid; make one with `edgemarket bid --sign`."


def _signed(name: str, text: str, signature: str | None) -> Signed:
    if text.count("[") + text.count("{") > _MOST_BRACKETS:  # Too deep a nest crashes the parser.
        raise ValueError
    document = json.loads(text)
    domain, fields = document["domain"], document["message"]
    message = BidMessage(
        _whole(domain["chainId"]),
        parse_address(domain["verifyingContract"], "contract"),
        parse_address(fields["bidder"], "bidder"),
        _whole(fields["round"]),
        _whole(fields["nonce"]),
        Bid._make(
            [*(_whole(fields["bid"][f]) for f in _BID_FIELDS), fields["bid"]["irrational"] is True]
        ),
    )
    if domain["version"] != message.typed_data()["domain"]["version"]:
        raise InputError("It is for another version of the contract; sign it again.")
    found = _SIGNATURE.fullmatch(document.get("signature", signature) or "")
    if not found:
        raise InputError("It has no signature in hexadecimal; sign it, or give --signature.")
    return Signed(name, message, bytes.fromhex(found[1]))


def _whole(value: Any, below: int = 2**256) -> int:
    """Wallets write a number bare, as decimal text or as hexadecimal text."""
    number = int(value, 0) if isinstance(value, str) else value
    if type(number) is not int or not 0 <= number < below:
        raise ValueError
    return number
