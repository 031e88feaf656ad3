"""One deployed market: its views, and transactions whose reverts are sentences."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any

from eth_utils.address import is_checksum_formatted_address, is_hex_address, to_checksum_address

from edgemarket.chain.calls import Call, RevertedError, simulate
from edgemarket.chain.node import Node
from edgemarket.chain.sender import Receipt, Sender
from edgemarket.contract.artifact import NATIVE_COIN, VERSION, creation_code, interface
from edgemarket.contract.builds import doubt_about_creation, is_market_code
from edgemarket.contract.records import Account, Phase, Round
from edgemarket.contract.reverts import explain
from edgemarket.contract.units import format_money
from edgemarket.model.errors import InputError, OperationError

_log = logging.getLogger(__name__)

_ACCOUNTS_A_CALL = 500


def parse_address(text: str, name: str) -> str:
    """An address that someone typed, in lower case, as the ledger's decoder gives them."""
    # The text is not shown: it may be a private key pasted by mistake.
    if not (text.startswith("0x") and is_hex_address(text)):
        raise InputError(f"The {name} is not an address; give 0x and 40 hexadecimal digits.")
    if is_checksum_formatted_address(text) and to_checksum_address(text) != text:
        raise InputError(f"The {name} {text} fails its checksum; look for a mistyped digit.")
    return text.lower()


class Ledger:
    """The contract at `address`. A view reads the latest block unless it is given another."""

    def __init__(self, node: Node, address: str) -> None:
        self.node = node
        self.address: str = to_checksum_address(address)

    @classmethod
    def at(cls, node: Node, address: str) -> "Ledger":
        """Make sure that a market of our version is there, before anyone sends it money."""
        ledger = cls(node, parse_address(address, "contract"))
        if is_market_code(ledger.code):
            if ledger.doubt:
                _log.warning("Do not trust the contract at %s: %s.", ledger.address, ledger.doubt)
            return ledger
        try:
            version = ledger.view("VERSION") if ledger.code else None
        except RevertedError:
            version = None
        if version is None:
            raise InputError(
                f"There is no market at {ledger.address} on chain {node.chain_id}. Check "
                "--contract and --rpc, or run `edgemarket deploy`."
            )
        if version != VERSION:
            raise InputError(
                f"The contract at {ledger.address} has version {version}, not {VERSION}. Use the "
                "edgemarket that deployed it."
            )
        _log.warning("The code at %s is not the one that edgemarket ships.", ledger.address)
        return ledger

    @classmethod
    def deploy(cls, sender: Sender, token: str = NATIVE_COIN) -> tuple["Ledger", Receipt]:
        """A new market, whose provider is the sender."""
        try:
            receipt = sender.send(Call(None, creation_code(sender.address, token)))
        except RevertedError as error:
            raise RevertedError(explain(error.data, 0), error.data) from None
        return cls(sender.node, str(receipt.created)), receipt

    @cached_property
    def code(self) -> bytes:
        return self.node.code(self.address)

    @cached_property
    def doubt(self) -> str | None:
        """Why this may not be a genuine market; None if it is one."""
        if not is_market_code(self.code):
            return "its code is not one that edgemarket has released"
        return doubt_about_creation(self.node, self.address, self.deployment_block)

    @cached_property
    def provider(self) -> str:
        return str(self.view("provider"))

    @cached_property
    def token(self) -> str:
        return str(self.view("token"))

    @cached_property
    def decimals(self) -> int:
        return int(self.view("decimals"))

    @cached_property
    def deployment_block(self) -> int:
        return int(self.view("deploymentBlock"))

    def latest_round(self, block: int | str = "latest") -> int:
        return int(self.view("latestRound", block=block))

    def round(self, number: int, block: int | str = "latest") -> Round:
        return Round.decoded(self.view("roundOf", number, block=block))

    def round_now(self, number: int) -> Round:
        """A round by the clock: an idle development chain first mines a block, if one is due."""
        state = self.round(number)
        terms = state.terms
        if state.phase in (Phase.BIDDING, Phase.SETTLING):
            self.node.show_passed(terms.bidding_deadline, terms.settlement_deadline)
            return self.round(number)
        return state

    def round_number(self, chosen: int | None) -> int:
        """The chosen round, which must have been opened; with no choice, the latest."""
        latest = self.latest_round()
        if latest == 0:
            raise OperationError("No round has been opened; the provider runs `edgemarket open`.")
        if chosen is not None and not 1 <= chosen <= latest:
            raise InputError(f"There is no round {chosen}; give one from 1 to {latest}.")
        return chosen or latest

    def account(self, address: str) -> Account:
        return self.accounts([address])[0]

    def accounts(self, addresses: Sequence[str], block: int | str = "latest") -> list[Account]:
        accounts: list[Account] = []
        for first in range(0, len(addresses), _ACCOUNTS_A_CALL):
            some = addresses[first : first + _ACCOUNTS_A_CALL]
            accounts += map(Account.decoded, self.view("accountsOf", some, block=block))
        return accounts

    def view(self, function: str, *arguments: Any, block: int | str = "latest") -> Any:
        data = simulate(self.node, "eth_call", self.call(function, *arguments), block=block)
        if len(data) < len("0x") + 64:
            raise RevertedError(
                f"There is no market at {self.address} in block {block}. Check that the node is "
                "in sync, and on the right chain."
            )
        return interface().result(function, bytes.fromhex(data[2:]))

    def call(self, function: str, *arguments: Any, value: int = 0) -> Call:
        return Call(self.address, interface().call(function, *arguments), value)

    def transact(
        self, sender: Sender, function: str, *arguments: Any, value: int = 0, gas: int | None = None
    ) -> Receipt:
        with self.explaining():
            return sender.send(self.call(function, *arguments, value=value), gas)

    @contextmanager
    def explaining(self) -> Iterator[None]:
        """Turn a revert's data into its sentence."""
        try:
            yield
        except RevertedError as error:
            if not error.data:
                raise
            raise RevertedError(explain(error.data, self.decimals), error.data) from None

    def money(self, amount: int) -> str:
        """A sum in the asset's smallest unit, as coins."""
        return format_money(amount, self.decimals)
