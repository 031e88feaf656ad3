"""Turns a revert into an error whose sentence names the cause and the fix."""

import re
from datetime import UTC, datetime
from typing import Any

import eth_abi.abi
from eth_abi.exceptions import DecodingError
from eth_utils.address import to_checksum_address

from edgemarket.chain.abi import Abi, Decoded
from edgemarket.chain.calls import RevertedError
from edgemarket.contract.records import Phase
from edgemarket.contract.units import AMOUNT, RATE, format_money
from edgemarket.model.errors import OperationError

_ERROR_STRING, _PANIC = bytes.fromhex("08c379a0"), bytes.fromhex("4e487b71")
_MONEY_FIELDS = ("allowance", "amount", "budget", "minimumBudget")
_COUNT_FIELDS = ("decimals", "station", "stationCount", "noise", "period", "leadTime")
_RESUME = "Run `settle` again; it resumes from the ledger."

# A field's format says how to show it: as money, an amount, a rate, a time or an address.
_SENTENCES = {
    "UnusableAddress": "{value:address} cannot be the {field}; give another address.",
    "NotProvider": "Only the provider, {provider:address}, may do this; use its key.",
    "NotOperator": "Only the market's operator, {operator:address}, may do this; use its key.",
    "WrongTerms": "The bid is not for the terms that now apply. Read them, and bid again.",
    "SignatureExpired": "The signature expired at {deadline:time}; sign again.",
    "PermitUsed": "The deposit that {account:address} signed with nonce {nonce} is already made.",
    "BatchOutOfGas": "Message {index} needs {needed} gas, but {left} was left. Relay fewer.",
    "WrongCapacities": "The capacities given are not those of the round's stations. Try again.",
    "StationOutOfOrder": "Station {station} is out of order; give one from {lowest} to {highest}.",
    "ChunkOutOfOrder": f"{{servedCount}} users are served so far, not {{servedBefore}}. {_RESUME}",
    "BidEnded": f"The bid of {{bidder:address}} ended with round {{lastRound}}. {_RESUME}",
    "StationNotAccepted": "The bid of {bidder:address} does not accept station {station}.",
    "AllowanceExceeded": (
        "{bidder:address} would pay {payment:money}, but its allowance has {available:money} left."
    ),
    "NotOracle": "Only the round's oracle, {oracle:address}, may settle it; use its key.",
    "RoundInProgress": (
        "Round {round} is not over. Settle it, or wait until it expires at "
        "{settlementDeadline:time}."
    ),
    "NotNextRound": "Round {round} cannot be opened, since the next is {next}; try again.",
    "AlreadyExpired": "Round {round} is already on record as expired; there is nothing to do.",
    "WrongValue": "The call carried {sent} wei of the native coin; send exactly {expected}.",
    "InexactTransfer": (
        "The token delivered {received:money} of {expected:money}. One that takes a fee cannot be "
        "used; deploy a market with another token."
    ),
    "InsufficientFunds": (
        "Account {account:address} has {available:money} free in the market, not "
        "{needed:money}. Ask for less, or deposit more."
    ),
    "WrongNonce": (
        "The signature of {bidder:address} has nonce {nonce}, which is used, revoked or too far "
        "ahead. Sign again with a nonce from {lowest} to {highest}."
    ),
    "BadSignature": (
        "The signature is not by {bidder:address} for this message, contract and chain. "
        "Sign it again."
    ),
    "TooLittleGas": (
        "Wallet {wallet:address} must have {needed} gas to answer, but {left} was left. "
        "Relay fewer bids at once."
    ),
    "BidsChanged": f"The round's bids are not those that were solved for. {_RESUME}",
    "SettlementChanged": (
        "The settlement is already fixed, at prices {renderingPrice:rate} and "
        f"{{bandwidthPrice:rate}}. {_RESUME}"
    ),
    "NoLiveBid": f"{{bidder:address}} has no live bid in this round. {_RESUME}",
    "AlreadySettled": f"The bid of {{bidder:address}} is already settled. {_RESUME}",
    "WrongBid": f"The bid given for {{bidder:address}} is not its live one. {_RESUME}",
    "UnknownStation": (
        "{bidder:address} is given station {station}; choose one from 1 to {stationCount}."
    ),
    "NothingBought": "{bidder:address} buys nothing at these prices; leave it unserved.",
    "WrongPayment": "{bidder:address} is charged {payment:money}; charge exactly {due:money}.",
    "StationOverfilled": (
        "Station {station} is asked for {wanted:amount} of {resource}, but has "
        f"{{remaining:amount}} left. {_RESUME}"
    ),
    "NotPriced": "Round {round} has no prices yet; its oracle must run `settle`.",
    "BidsUnsettled": (
        "Only {settledCount} of {bidCount} bids are settled; the round's oracle must run `settle`."
    ),
    "SafeERC20FailedOperation": (
        "Token {token:address} refused the transfer. Check the account's balance and allowance."
    ),
    "FailedCall": "The recipient refused the money; withdraw to another address with `to`.",
    "InsufficientBalance": "The contract holds too little of the coin; audit the market.",
    "ReentrancyGuardReentrantCall": (
        "The recipient or the token called the market back in mid-transfer; use another address."
    ),
    "SafeCastOverflowedUintDowncast": "{value} does not fit in {bits} bits; give a smaller value.",
}
_PHASES = {
    Phase.UNOPENED: "has not been opened. Check its number with `status`",
    Phase.BIDDING: "is still taking bids. Wait for its bidding deadline",
    Phase.SETTLING: "is closed to bids, and is being settled. Wait until it is over",
    Phase.FINALISED: "is already final. Wait for the next round",
    Phase.EXPIRED: "has expired, so every budget is free again. Wait for the next round",
}


def revert_error(abi: Abi, data: bytes, decimals: int) -> RevertedError:
    """The error for a revert's data. Its code is the contract's name for it, in snake case."""
    error = abi.error(data)
    if error is None:
        return RevertedError(_foreign(data), data)
    code = re.sub("(?<=[a-z0-9])(?=[A-Z])", "_", error.name).lower()
    try:
        return RevertedError(_sentence(error, decimals), data, code=code)
    except (KeyError, ValueError):  # A recipient can imitate our errors, with any values.
        return RevertedError(_foreign(data), data)


def _sentence(error: Decoded, decimals: int) -> str:
    fields = {name: _Field(value, decimals) for name, value in error.fields.items()}
    if error.name == "WrongPhase":
        return str(wrong_phase(error.fields["round"], Phase(error.fields["phase"])))
    if error.name == "OutOfRange":
        return _out_of_range(error.fields["field"], fields)
    other = f"The contract refused with {error.name}; check the values given."
    return _SENTENCES.get(error.name, other).format(**fields)


def wrong_phase(number: int, phase: Phase) -> OperationError:
    return OperationError(f"Round {number} {_PHASES[phase]}.", code="wrong_phase")


def format_time(timestamp: int) -> str:
    try:
        return datetime.fromtimestamp(timestamp, UTC).strftime("%Y-%m-%d %H:%M:%S UTC")
    except (OverflowError, ValueError, OSError):
        return f"second {timestamp}"


class _Field:
    def __init__(self, value: Any, decimals: int) -> None:
        self._value, self._decimals = value, decimals

    def __format__(self, kind: str) -> str:
        if kind == "time":
            return format_time(self._value)
        if kind == "address":
            return to_checksum_address(self._value)
        if kind:
            decimals = {"money": self._decimals, "amount": AMOUNT.decimals, "rate": RATE.decimals}
            return format_money(self._value, decimals[kind])
        return ascii(self._value).strip("'")


def _out_of_range(name: str, fields: dict[str, _Field]) -> str:
    kind = (
        "money"
        if name in _MONEY_FIELDS
        else ""
        if name in _COUNT_FIELDS or name.endswith(".length")
        else "rate"
    )
    kind = "time" if name.endswith("Deadline") or name == "until" else kind
    words = re.sub("[A-Z]", lambda capital: f" {capital[0].lower()}", f"{fields['field']}")
    value, lowest, highest = (format(fields[key], kind) for key in ("value", "lowest", "highest"))
    return f"The {words} {value} is out of range; give one from {lowest} to {highest}."


def _foreign(data: bytes) -> str:
    """A token's or a recipient's own revert passes through the market."""
    reason = f"error 0x{data[:4].hex()}" if data else "no reason"
    try:
        if data[:4] == _ERROR_STRING:
            reason = f"the reason {eth_abi.abi.decode(['string'], data[4:])[0][:200]!a}"
        elif data[:4] == _PANIC:
            reason = f"panic code {int.from_bytes(data[4:36]):#x}"
    except (DecodingError, OverflowError, ValueError):
        pass
    return f"The call was reverted with {reason}. Check the token and the addresses that it names."
