"""A message that a user signs, so that someone else can send it and pay the gas."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

from edgemarket.chain.accounts import recovered_address
from edgemarket.chain.eip712 import Schema
from edgemarket.contract.records import Bid
from edgemarket.contract.version import ContractVersion

BID_TYPE = (
    "Bid(uint256 budget,uint256 alpha,uint256 beta,uint256 signalRatio,uint256 noiseRatio,"
    "uint256 gamma,bool irrational)"
)
_BID_FIELDS = ("budget", "alpha", "beta", "signalRatio", "noiseRatio", "gamma", "irrational")


class TokenDomain(NamedTuple):
    """The domain in which a token's permits are signed."""

    name: str
    version: str
    address: str


@lru_cache(maxsize=16)
def permit_schema(token: TokenDomain) -> Schema:
    permit = "Permit(address owner,address spender,uint256 value,uint256 nonce,uint256 deadline)"
    return Schema(token.name, token.version, permit)


class Message(NamedTuple):
    """EIP-712 data for one deployed contract. `kind` is its type, and `fields` are in integers.

    A deposit is a permit, which is signed in the domain of the `token` instead.
    """

    version: ContractVersion
    chain_id: int
    contract: str
    kind: str
    fields: Mapping[str, Any]
    signature: bytes | None = None
    token: TokenDomain | None = None

    @property
    def signer(self) -> str:
        """The account in whose name the message is."""
        return str(self.fields[self.version.signer_fields[self.kind]]).lower()

    def digest(self) -> bytes:
        """The 32 bytes to sign."""
        schema, verifier = self._domain()
        return schema.digest(self.chain_id, verifier, self.kind, self.fields)

    def _domain(self) -> tuple[Schema, str]:
        if self.token:
            return permit_schema(self.token), self.token.address
        return self.version.schema, self.contract

    def is_signed_by_key(self) -> bool:
        """Whether the signer's own key signed it. If not, only a contract wallet can approve it."""
        return recovered_address(self.digest(), self.signature or b"") == self.signer

    def to_dict(self) -> dict[str, Any]:
        """The EIP-712 document, with one more member, "signature", once it is signed."""
        schema, verifier = self._domain()
        document = schema.document(self.chain_id, verifier, self.kind, self.fields)
        if self.signature is not None:
            document["signature"] = f"0x{self.signature.hex()}"
        return document


def bid_fields(bid: Bid) -> dict[str, Any]:
    """A bid as the EIP-712 struct `Bid`."""
    return dict(zip(_BID_FIELDS, bid, strict=True))


def bid_in(message: Message) -> Bid:
    return Bid._make(message.fields["bid"][name] for name in _BID_FIELDS)
