"""Addresses that people type. Internally an address is in lower case, as the decoder gives it."""

from functools import lru_cache

import rlp  # type: ignore[import-untyped]
from eth_hash.auto import keccak
from eth_utils.address import is_checksum_formatted_address, is_hex_address, to_checksum_address

from edgemarket.model.arguments import wrong_type
from edgemarket.model.errors import InputError

ZERO_ADDRESS = "0x" + "00" * 20


def parse_address(text: object, name: str) -> str:
    """The address in lower case. `name` says what it is the address of."""
    if not isinstance(text, str):
        raise wrong_type(name, text, "an address, as text")
    # The text is not shown: it may be a private key pasted by mistake.
    if not (text.startswith("0x") and is_hex_address(text)):
        raise InputError(f"The {name} is not an address; give 0x and 40 hexadecimal digits.")
    if is_checksum_formatted_address(text) and checksummed(text.lower()) != text:
        raise InputError(f"The {name} {text} fails its checksum; look for a mistyped digit.")
    return text.lower()


def created_address(creator: str, nonce: int) -> str:
    """The address of the contract that an account's transaction with this nonce creates."""
    return "0x" + keccak(rlp.encode([bytes.fromhex(creator[2:]), nonce]))[12:].hex()


@lru_cache(2**15)  # A service asks for its users' addresses again and again.
def checksummed(address: str) -> str:
    """The address with its EIP-55 capitals, as people and web3 expect it."""
    return str(to_checksum_address(address))
