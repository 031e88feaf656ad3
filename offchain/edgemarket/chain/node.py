"""A JSON-RPC node, whether it is across a network or inside this process."""

import contextlib
import copy
import re
import time
from collections import defaultdict
from functools import cached_property
from typing import Any, NamedTuple

from web3 import Web3

from edgemarket.chain.providers import Transport, web3_over
from edgemarket.model.errors import OperationError

# Ganache's and geth's, anvil's and Hardhat's, and stock eth-tester's.
DEVELOPMENT_CHAIN_IDS = (1337, 31337, 131277322940537)
_FIRST_DEVELOPMENT_ACCOUNT = "0xf39fd6e51aad88f6f4ce6ab8827279cfffb92266"
_REVERT_DATA = re.compile(r"0x((?:[0-9a-fA-F]{2}){4,})")
_STALE_SECONDS = 600
# The pauses between repeats of a read that a replica may not have caught up with yet.
LAG_PAUSES: tuple[float, ...] = (0.1, 0.4, 1.5, 4.0)


def lag_pauses() -> tuple[float, ...]:
    """The pause before each attempt at a read."""
    return (0, *LAG_PAUSES)


class NodeError(OperationError):
    """The node failed. That says nothing about the chain, or about a contract."""

    code = "node_refused"


class RpcError(NodeError):
    """The node understood a request and refused it.

    With `was_repeated`, an earlier copy of the request may have reached it too.
    """

    def __init__(
        self, method: str, reason: str, data: object = None, *, was_repeated: bool = False
    ) -> None:
        self.reason = "".join(char if char.isprintable() else " " for char in reason[:300])
        self.data, self.was_repeated = data, was_repeated
        super().__init__(f"The node refused {method}: {self.reason}")

    @property
    def revert_data(self) -> bytes | None:
        """The encoded error, which may be empty, if a contract reverted; otherwise None."""
        # Nodes differ: the data stands alone, follows a word, or sits in an object.
        found = str(self.data.get("data") if isinstance(self.data, dict) else self.data)
        says_so = "revert" in f"{self.reason} {found}".lower()
        # A selector and whole words, which the hash of a missing block or trie node is not.
        if (data := _REVERT_DATA.search(found)) and (says_so or len(data[1]) % 64 == 8):
            return bytes.fromhex(data[1])
        return b"" if says_so else None


class BlockHeader(NamedTuple):
    """The fields of a block that a client needs."""

    number: int
    timestamp: int
    gas_limit: int
    base_fee: int | None
    hash: str | None
    parent_height: int | None  # What `block.number` is in this block, on Arbitrum.


class Node:
    """Makes requests to one node. Numbers and bytes travel as hexadecimal text, as on the wire."""

    def __init__(self, transport: Transport, w3: Web3 | None = None) -> None:
        self.transport = transport
        self.w3 = w3 or web3_over(transport)
        # For each account, the nonces of the transactions that threads are still waiting for.
        self.nonces_in_flight: defaultdict[str, set[int]] = defaultdict(set)
        # For each account, the nonce of its last transaction that this process saw mined.
        self.mined_nonces: dict[str, int] = {}
        self.has_cancun = False  # It is set once that has been shown.

    def over(self, transport: Transport) -> "Node":
        """The same node, with its requests passed through another transport."""
        other = copy.copy(self)
        other.transport = transport
        return other

    def request(self, method: str, *params: Any) -> Any:
        reply = self.transport(method, list(params))
        if error := reply.get("error"):
            details = error if isinstance(error, dict) else {"message": error}
            reason, repeated = str(details.get("message")), bool(reply.get("was_repeated"))
            raise RpcError(method, reason, details.get("data"), was_repeated=repeated)
        return reply.get("result")

    def read(self, method: str, *params: Any, attempts: int | None = None) -> Any:
        """A request that is safe to repeat, and so is, after any refusal other than a revert."""
        for pause in lag_pauses()[:attempts]:
            time.sleep(pause)
            try:
                if (answer := self.request(method, *params)) is not None:
                    return answer
                failure = RpcError(method, f"it has nothing for {params[0] if params else 'it'}.")
            except RpcError as error:
                if error.revert_data is not None:
                    raise
                failure = error
        raise failure

    def number(self, method: str, *params: Any) -> int:
        """The answer to a request for one number."""
        answer = self.read(method, *params)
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
        attempts = 1 if which == "pending" else None  # Many nodes have no pending block.
        block = self.read("eth_getBlockByNumber", block_tag(which), False, attempts=attempts)
        base_fee, parent_height = block.get("baseFeePerGas"), block.get("l1BlockNumber")
        return BlockHeader(
            int(block.get("number") or "0x0", 16),  # A pending block may have none.
            int(block["timestamp"], 16),
            int(block["gasLimit"], 16),
            int(base_fee, 16) if base_fee else None,
            block.get("hash"),
            int(str(parent_height), 0) if parent_height else None,
        )

    def full_block(self, number: int) -> dict[str, Any]:
        """A block with its transactions, in wire form."""
        return dict(self.read("eth_getBlockByNumber", hex(number), True))

    def balance(self, address: str) -> int:
        return self.number("eth_getBalance", address, "latest")

    def code(self, address: str) -> bytes:
        return bytes.fromhex(self.read("eth_getCode", address, "latest")[2:])

    def now(self) -> int:
        """The chain's time. An idle development chain's latest block can be hours behind it."""
        if self.is_development:
            with contextlib.suppress(RpcError):
                return self.block("pending").timestamp
        return self.block().timestamp

    def next_timestamp(self) -> int:
        """The time that a block made now would have, however long the chain has been idle."""
        latest = self.block()
        with contextlib.suppress(RpcError):
            pending = self.block("pending")
            # A development chain's clock need not be the real one.
            if self.is_development and pending.hash != latest.hash:
                return pending.timestamp
            latest = pending
        return max(latest.timestamp, int(time.time()))

    def staleness(self) -> str | None:
        """A warning, if the node's newest block is old by this machine's clock."""
        age = int(time.time()) - self.now()
        if age < _STALE_SECONDS:
            return None
        return (
            f"The node's latest block is {age // 60:,} minutes old. Unless the chain makes blocks "
            "only for transactions, the node is behind, and so is all that it reports."
        )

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
