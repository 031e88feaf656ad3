"""What is fixed for one version of the contract: its ABI, its bytecode and what users sign."""

import json
from dataclasses import dataclass
from functools import cached_property
from importlib import resources
from typing import Any

from edgemarket.chain.abi import Abi
from edgemarket.chain.eip712 import Schema


@dataclass(frozen=True)
class ContractVersion:
    """`name` is the Solidity contract's, and `number` is what its VERSION() returns.

    `signer_fields` maps each EIP-712 type that a user may sign to the field that names the signer.
    """

    name: str
    number: int
    schema: Schema
    signer_fields: dict[str, str]

    @cached_property
    def abi(self) -> Abi:
        return Abi(self._packaged("abi"))

    def creation_code(self, *arguments: Any) -> bytes:
        """The data of the transaction that deploys the contract with these arguments."""
        bytecode = bytes.fromhex(self._packaged("bytecode")["bytecode"][2:])
        return bytecode + self.abi.constructor_arguments(*arguments)

    def _packaged(self, folder: str) -> Any:
        file = resources.files("edgemarket.contract") / folder / f"{self.name}.json"
        return json.loads(file.read_bytes())
