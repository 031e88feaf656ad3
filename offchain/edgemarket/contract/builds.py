"""Whether a contract is one that edgemarket has released, by its code and by how it was created.

The code alone proves too little: other creation code can return it with balances already stored.
"""

import json
from functools import cache
from hashlib import sha256
from importlib import resources
from typing import Any, NamedTuple

from edgemarket.contract.creation import Creation

_MOST_ARGUMENT_BYTES = 1024


class Doubt(NamedTuple):
    """Why a contract is not known to be a released one. `code` is that of the refusal to pay it."""

    code: str
    reason: str

    @property
    def advice(self) -> str:
        is_foreign = self.code == FOREIGN_CODE.code
        return "Do not trust the contract" if is_foreign else "Cannot verify the contract"


FOREIGN_CODE = Doubt("foreign_code", "its code is not one that edgemarket has released")


@cache
def _builds() -> list[dict[str, Any]]:
    listed = resources.files("edgemarket.contract").joinpath("builds.json").read_bytes()
    return list(json.loads(listed)["builds"])


def is_released_code(code: bytes) -> bool:
    """Whether deployed code is a released build's, apart from the values fixed at deployment."""
    return any(
        len(code) == build["deployedLength"]
        and sha256(_blanked(code, build["immutableOffsets"])).hexdigest() == build["deployedSha256"]
        for build in _builds()
    )


def _blanked(code: bytes, offsets: list[int]) -> bytearray:
    blanked = bytearray(code)
    for offset in offsets:
        blanked[offset : offset + 32] = bytes(32)
    return blanked


def doubt_about(creation: Creation) -> Doubt | None:
    """Why released code may not have been created by a released build; None if it was."""
    if creation.node_failure:
        reason = (
            "its code is edgemarket's, but this node cannot show how it was created, so try a "
            f"node with more history ({creation.node_failure.rstrip('.')})"
        )
        return Doubt("unverifiable_code", reason)
    if creation.code is None:
        reason = (
            f"no transaction of block {creation.block} created it directly, and a deployment "
            "through a factory cannot be verified"
        )
        return Doubt("unverifiable_code", reason)
    # The constructor's arguments follow the code, in whole words.
    lengths = range(len(creation.code), max(0, len(creation.code) - _MOST_ARGUMENT_BYTES), -32)
    hashes = {sha256(creation.code[:length]).hexdigest() for length in lengths}
    if any(build["creationSha256"] in hashes for build in _builds()):
        return None
    reason = "it was created by other code than edgemarket's, which may have hidden balances"
    return FOREIGN_CODE._replace(reason=reason)
