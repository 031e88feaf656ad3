"""A JSON-RPC node, whether it is across a network or inside this process."""

import contextlib
from collections import defaultdict
from functools import cached_property
from typing import Any, NamedTuple

from web3 import Web3

from edgemarket.chain.providers import Transport, web3_over
from edgemarket.model.errors import OperationError

# Ganache's and geth's, anvil's and Hardhat's, and stock eth-tester's.
DEVELOPMENT_CHAIN_IDS = (1337, 31337, 131277322940537)
_FIRST_DEVELOPMENT_ACCOUNT = "0xf39fd6e51aad88f6f4ce6ab8827279cfffb92266"


class RpcError(OperationError):
    """The node understood a request and refused it."""

    code = "node_refused"

    def __init__(self, method: str, reason: str, data: object = None) -> None:
        self.reason = "".join(char if char.isprintable() else " " for char in reason[:300])
        self.data = data
        super().__init__(f"The node refused {method}: {self.reason}")


class BlockHeader(NamedTuple):
    """The fields of a block that a client needs."""

    number: int
    timestamp: int
    gas_limit: int
    base_fee: int | None
    hash: str | None


class Node:
    """Makes requests to one node. Numbers and bytes travel as hexadecimal text, as on the wire."""

    def __init__(self, transport: Transport, w3: Web3 | None = None) -> None:
        self._transport = transport
        self.w3 = w3 or web3_over(transport)
        # For each account, the nonces of the transactions that threads are still waiting for.
        self.nonces_in_flight: defaultdict[str, set[int]] = defaultdict(set)

    def request(self, method: str, *params: Any) -> Any:
        reply = self._transport(method, list(params))
        if error := reply.get("error"):
            details = error if isinstance(error, dict) else {"message": error}
            raise RpcError(method, str(details.get("message")), details.get("data"))
        return reply.get("result")

    def number(self, method: str, *params: Any) -> int:
        """The answer to a request for one number."""
        answer = self.request(method, *params)
        try:
            return int(answer, 16)
        except (TypeError, ValueError):
            raise RpcError(method, "its answer is not a number.") from None

    @cached_property
    def chain_id(self) -> int:
        return self.number("eth_chainId")

    @cached_property
    def is_development(self) -> bool:
        """Whether this is a local chain for testing, whose coins are worth nothing."""
        return self.chain_id in DEVELOPMENT_CHAIN_IDS or (
            _FIRST_DEVELOPMENT_ACCOUNT in map(str.lower, self.unlocked_accounts())
        )

    def unlocked_accounts(self) -> list[str]:
        try:
            return list(self.request("eth_accounts") or ())
        except RpcError:
            return []

    def head(self) -> int:
        return self.number("eth_blockNumber")

    def block(self, which: int | str = "latest") -> BlockHeader:
        block = self.request("eth_getBlockByNumber", block_tag(which), False)
        if block is None:
            raise RpcError("eth_getBlockByNumber", f"it has no block {which}.")
        base_fee = block.get("baseFeePerGas")
        return BlockHeader(
            int(block.get("number") or "0x0", 16),  # A pending block may have none.
            int(block["timestamp"], 16),
            int(block["gasLimit"], 16),
            int(base_fee, 16) if base_fee else None,
            block.get("hash"),
        )

    def balance(self, address: str) -> int:
        return self.number("eth_getBalance", address, "latest")

    def code(self, address: str) -> bytes:
        return bytes.fromhex(self.request("eth_getCode", address, "latest")[2:])

    def now(self) -> int:
        """The chain's time. An idle development chain's latest block can be hours behind it."""
        if self.is_development:
            with contextlib.suppress(RpcError):
                return self.block("pending").timestamp
        return self.block().timestamp

    def mine_if_passed(self, *deadlines: int) -> None:
        """Have an idle development chain mine a block, if a deadline is after its latest one."""
        if not self.is_development:
            return
        latest, now = self.block().timestamp, self.now()
        if any(latest < deadline <= now for deadline in deadlines):
            with contextlib.suppress(RpcError):
                self.request("evm_mine")


def block_tag(which: int | str) -> str:
    return hex(which) if isinstance(which, int) else which
