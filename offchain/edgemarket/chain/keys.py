"""Reads private keys. No message here repeats a key or a password."""

import json
import re
from collections.abc import Callable
from pathlib import Path

from eth_account import Account
from eth_account.signers.local import LocalAccount

from edgemarket.model.errors import InputError

Key = LocalAccount

# The public phrase behind the funded accounts of anvil, Hardhat and `edgemarket chain`.
_DEVELOPMENT_PHRASE = "test test test test test test test test test test test junk"
_LARGEST_KEYSTORE = 1 << 16
_KEY = re.compile(r"(0x)?[0-9a-fA-F]{64}")


def fresh_key() -> Key:
    key: Key = Account.create()
    return key


def development_key(number: int) -> Key:
    """A development account's key, which everyone knows."""
    Account.enable_unaudited_hdwallet_features()
    key: Key = Account.from_mnemonic(_DEVELOPMENT_PHRASE, account_path=f"m/44'/60'/0'/0/{number}")
    return key


def key_from_text(text: str, source: str) -> Key:
    """The key written in hexadecimal. `source` says where the text was found."""
    try:
        if _KEY.fullmatch(text.strip()) and int(text, 16):
            key: Key = Account.from_key(text.strip())
            return key
    except ValueError:
        pass
    raise InputError(f"{source} does not hold a private key; set it to 64 hexadecimal digits.")


def key_from_keystore(path: str, password: Callable[[], str]) -> Key:
    """The key in an encrypted keystore file, as geth and `cast wallet` write them."""
    if _KEY.fullmatch(path) and not Path(path).exists():
        raise InputError("That looks like a private key, not a file; give a keystore's path.")
    not_a_keystore = f"{path} is not a keystore; make one with `cast wallet new` or geth."
    try:
        with Path(path).open("rb") as file:
            keystore = json.loads(file.read(_LARGEST_KEYSTORE))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Give a keystore's path.") from None
    except (ValueError, RecursionError):
        raise InputError(not_a_keystore) from None
    if not isinstance(keystore, dict) or "crypto" not in map(str.lower, keystore):
        raise InputError(not_a_keystore)

    secret = password()
    try:
        key: Key = Account.from_key(Account.decrypt(keystore, secret))
    except Exception as error:  # The library has no error type of its own for a damaged file.
        wrong_password = f"The password does not open {path}; check it and try again."
        raise InputError(wrong_password if "MAC" in str(error) else not_a_keystore) from None
    return key
