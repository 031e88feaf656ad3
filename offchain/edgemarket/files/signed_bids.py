"""Reads the files of a bid that is made without a node: the saved status, and the signed bid.

A signed bid is its EIP-712 document with one more member, "signature". Its version is the
document's `domain.version`. A file may hold many, each starting on a new line.
"""

import re
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

from edgemarket.chain.addresses import checksummed
from edgemarket.chain.eip712 import read_integer
from edgemarket.client.status import FORMAT_VERSION
from edgemarket.contract.market import OpenRound
from edgemarket.contract.messages import Message
from edgemarket.contract.records import Capacity, Clock, Terms
from edgemarket.contract.standing.listing import checked_listing
from edgemarket.contract.units import AMOUNT, NOISE, RATE, parse_money
from edgemarket.contract.versions import VERSIONS, read_message
from edgemarket.files.document import read_document
from edgemarket.files.source import decode, name_of, read_bytes
from edgemarket.model.errors import InputError

_DAMAGE = (AttributeError, ArithmeticError, LookupError, TypeError, ValueError)


class SavedStatus(NamedTuple):
    """An open round, and the next nonce of the account that the status showed, if any."""

    open_round: OpenRound
    nonces: dict[str, int]
    unverified: str | None


def load_status(path: str) -> SavedStatus:
    """What `status --json` printed."""
    status = read_document(path, "status", FORMAT_VERSION)
    try:
        state, account, decimals = (
            status["round"],
            status["account"],
            read_integer(status["decimals"], 19),
        )
        rates = (state["mu"], *state["rendering_price_band"], *state["bandwidth_price_band"])
        terms = Terms._make(
            [
                read_integer(state["bidding_deadline"]),
                read_integer(state["settlement_deadline"]),
                parse_money(state["minimum_budget_exact"], decimals),
                state["oracle"],
                *(RATE.integer(rate, ("market", None, "rate")) for rate in rates),
                NOISE.integer(state["noise"], ("market", None, "noise")),
            ]
        )
        place = read_integer(status["chain_id"]), checksummed(status["contract"])
        kind, now = VERSIONS[status.get("version", 1)], read_integer(status["timestamp"])
        open_round = OpenRound(kind, *place, decimals, read_integer(state["round"]), terms, now)
        open_round = open_round._replace(capacities=list(map(_capacity, state["stations"])))
        if status.get("clock"):
            open_round = open_round._replace(
                now=max(now, int(time.time())),
                terms_hash=read_integer(state["terms_hash"]).to_bytes(32),
                listing=checked_listing(
                    state["stations"],
                    {f"{name}_unit": text for name, text in status["units"].items()},
                ),
                clock=Clock(*(read_integer(status["clock"][name]) for name in Clock._fields)),
            )
        nonces, doubt = {}, status.get("unverified")
        unverified = "".join(filter(str.isprintable, str(doubt))) if doubt else None
        if account:
            nonces[checksummed(account["address"]).lower()] = read_integer(account["nonce"])
        if state["status"] == "bidding":
            return SavedStatus(open_round, nonces, unverified)
    except _DAMAGE:
        pass
    raise InputError(
        f"{name_of(path)} is not the status of a round that takes bids. Save one from "
        "`status`, as JSON."
    )


def _capacity(station: dict[str, Any]) -> Capacity:
    names = ("rendering_capacity", "bandwidth_capacity")
    return Capacity(*(round(station[name] * 10**AMOUNT.decimals) for name in names))


def read_signed_bids(
    path: str, signature: str | None = None
) -> Iterator[tuple[str, Message | str]]:
    """The name of each bid in a file, with the bid, or else with what is wrong with it.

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
            yield name, read_message(entry, signature)
        except InputError as error:
            yield name, str(error)
