"""Who signs: a key in this process, or an address that the node or its middleware signs for."""

import json
from typing import Any, TypeAlias

from eth_account import Account
from eth_account.signers.base import BaseAccount
from eth_keys.constants import SECPK1_N
from eth_keys.datatypes import Signature
from eth_keys.exceptions import BadSignature
from eth_utils.exceptions import ValidationError

from edgemarket.chain.addresses import checksummed, parse_address
from edgemarket.chain.node import Node, RpcError
from edgemarket.model.arguments import require_type
from edgemarket.model.errors import OperationError

Signer: TypeAlias = BaseAccount | str


def as_signer(account: object) -> Signer:
    """Check a caller's `account` argument."""
    require_type("account", account, BaseAccount | str, "an address, or a LocalAccount")
    if isinstance(account, BaseAccount):
        return account
    return checksummed(parse_address(account, "account"))


def address_of(signer: Signer) -> str:
    return signer if isinstance(signer, str) else signer.address


def sign_digest(key: BaseAccount, digest: bytes) -> bytes:
    return bytes(key.unsafe_sign_hash(digest).signature)  # type: ignore[arg-type]


def sign_with_node(node: Node, address: str, document: dict[str, Any], digest: bytes) -> bytes:
    """Have the node sign EIP-712 data, whose hash is `digest`, for one of its accounts."""
    # Stock eth-tester has no method for typed data, but it holds its accounts' keys in the open.
    tester = getattr(node.w3.provider, "ethereum_tester", None)
    for key in getattr(getattr(tester, "backend", None), "account_keys", ()):
        if key.public_key.to_checksum_address() == address:
            return sign_digest(Account.from_key(key), digest)
    try:
        answer = node.request("eth_signTypedData_v4", address, json.dumps(document))
        signature = bytes.fromhex(answer[2:])
    except (RpcError, TypeError, ValueError) as error:
        raise OperationError(
            f"The node does not sign typed data for {address} ({error}). Give a LocalAccount as "
            "`account`, or get the data with `typed_data=True` and sign it elsewhere.",
            code="cannot_sign",
        ) from None
    # Some signers give the recovery id as 0 or 1, where contracts expect 27 or 28.
    is_bare = len(signature) == 65 and signature[64] < 2
    return signature[:64] + bytes([signature[64] + 27]) if is_bare else signature


def recovered_address(digest: bytes, signature: bytes) -> str | None:
    """Whose key signed, if the signature has the one form that OpenZeppelin's ECDSA accepts."""
    if len(signature) != 65 or signature[64] not in (27, 28):
        return None
    try:
        parsed = Signature(signature[:64] + bytes([signature[64] - 27]))
        signer = parsed.recover_public_key_from_msg_hash(digest)
    except (BadSignature, ValidationError):
        return None
    return str(signer.to_address()) if parsed.s <= SECPK1_N // 2 else None
