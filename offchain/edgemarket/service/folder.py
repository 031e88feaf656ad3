"""The data folder. `service.json` names its format and its market, and holds its secret.

The secret gives the keys that a development chain needs: its provider's, its bots' and its trial
accounts'. No key of a real network is derived from it or kept here.
"""

import hmac
import secrets
from pathlib import Path
from typing import Literal

from eth_account import Account
from pydantic import BaseModel, Field, ValidationError

from edgemarket.chain.keys import Key
from edgemarket.files.atomic import write_whole
from edgemarket.model.errors import InputError

FORMAT_VERSION = 1


class _Format(BaseModel):
    format: Literal["edgemarket service"]
    format_version: int


class _Facts(_Format):
    secret: str = Field(pattern="^[0-9a-f]{64}$")
    own_chain: bool
    chain_id: int | None = None
    contract: str | None = None


class DataFolder:
    """A new or empty folder is set up. One that holds anything else is refused."""

    def __init__(self, path: Path, *, own_chain: bool) -> None:
        self.path, self._file = path, path / "service.json"
        self.chain, self.scenario = path / "chain", path / "scenario.json"
        self.messages, self.index = path / "messages.sqlite", path / "index.sqlite"
        try:
            path.mkdir(mode=0o700, parents=True, exist_ok=True)
            is_new = all(each.suffix == ".part" for each in path.iterdir())
            if is_new:
                self._facts = _Facts(
                    format="edgemarket service",
                    format_version=FORMAT_VERSION,
                    secret=secrets.token_hex(32),
                    own_chain=own_chain,
                )
                self._save()
                self._file.chmod(0o600)
            else:
                self._facts = self._read()
        except OSError as error:
            problem = f"Cannot use {path}: {error.strerror}. Give a writable folder as `data`."
            raise InputError(problem) from None
        if self._facts.own_chain != own_chain:
            kept, fix = ("another node", "Give") if own_chain else ("its own chain", "Leave out")
            raise InputError(f"{path} is for a market on {kept}. {fix} `rpc`, or change `data`.")

    def _read(self) -> _Facts:
        if not self._file.exists():
            raise InputError(
                f"{self.path} holds other files, and no service of edgemarket's. Give a new or "
                "empty folder as `data`."
            )
        try:
            text = self._file.read_bytes().removeprefix(b"\xef\xbb\xbf")
            if (version := _Format.model_validate_json(text).format_version) != FORMAT_VERSION:
                raise InputError(
                    f"{self.path} has format {version}, and this edgemarket reads format "
                    f"{FORMAT_VERSION}. Upgrade edgemarket, or give another folder."
                )
            return _Facts.model_validate_json(text)
        except ValidationError:
            problem = f"{self._file} is damaged. Restore it from a copy, or give another folder."
            raise InputError(problem) from None

    def _save(self) -> None:
        write_whole(self._file, self._facts.model_dump_json(indent=2) + "\n")

    @property
    def contract(self) -> str | None:
        return self._facts.contract

    def claim(self, chain_id: int, contract: str) -> None:
        """Tie the folder to a market, so that its messages never reach another."""
        facts = self._facts
        if facts.contract is None:
            facts.chain_id, facts.contract = chain_id, contract
            self._save()
        elif (facts.chain_id, facts.contract) != (chain_id, contract):
            raise InputError(
                f"{self.path} is for the market at {facts.contract} on chain {facts.chain_id}. "
                "Give each market a folder of its own as `data`."
            )

    def derived(self, purpose: str) -> bytes:
        """32 bytes that only the holder of the secret can work out."""
        return hmac.digest(bytes.fromhex(self._facts.secret), purpose.encode(), "sha256")

    def key(self, purpose: str) -> Key:
        key: Key = Account.from_key(self.derived(f"key of {purpose}"))
        return key
