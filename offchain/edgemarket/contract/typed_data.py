"""A bid as EIP-712 data: the document that a wallet signs, and the hash that it comes to."""

from typing import Any, NamedTuple

from eth_hash.auto import keccak

from edgemarket.contract.digests import BID_TYPE, bid_hash, hash_words
from edgemarket.contract.records import Bid

_NAME, _VERSION = "edgemarket", "1"
_DOMAIN_TYPE = b"EIP712Domain(string name,string version,uint256 chainId,address verifyingContract)"
_SIGNED_BID_TYPE = b"SignedBid(address bidder,uint256 round,uint256 nonce,Bid bid)"
_DOMAIN_WORDS = keccak(_DOMAIN_TYPE) + keccak(_NAME.encode()) + keccak(_VERSION.encode())
_SIGNED_BID_TYPE_HASH = keccak(_SIGNED_BID_TYPE + BID_TYPE)


class BidMessage(NamedTuple):
    """All that a signature covers."""

    chain_id: int
    contract: str
    bidder: str
    round: int
    nonce: int
    bid: Bid

    def digest(self) -> bytes:
        """The 32 bytes to sign."""
        domain = hash_words(_DOMAIN_WORDS, self.chain_id, self.contract)
        fields = (self.bidder, self.round, self.nonce, bid_hash(self.bid))
        return keccak(b"\x19\x01" + domain + hash_words(_SIGNED_BID_TYPE_HASH, *fields))

    def typed_data(self) -> dict[str, Any]:
        """The document for `eth_signTypedData_v4` and `cast wallet sign --data`.

        The bid's numbers are text, since many JSON readers would round them to doubles.
        """
        types = dict(map(_fields, (_DOMAIN_TYPE, _SIGNED_BID_TYPE, BID_TYPE)))
        bid = {
            field["name"]: value if isinstance(value, bool) else str(value)
            for field, value in zip(types["Bid"], self.bid, strict=True)
        }
        return {
            "types": types,
            "primaryType": "SignedBid",
            "domain": {
                "name": _NAME,
                "version": _VERSION,
                "chainId": self.chain_id,
                "verifyingContract": self.contract,
            },
            "message": {
                "bidder": self.bidder,
                "round": self.round,
                "nonce": self.nonce,
                "bid": bid,
            },
        }


def _fields(encoded_type: bytes) -> tuple[str, list[dict[str, str]]]:
    name, members = encoded_type.decode().removesuffix(")").split("(")
    pairs = (member.split() for member in members.split(","))
    return name, [{"name": field, "type": kind} for kind, field in pairs]
