"""Reads private keys. No message here repeats a key or a password."""

import codecs
import json
import re
import unicodedata
from collections.abc import Callable
from pathlib import Path
from typing import Literal

from eth_account import Account
from eth_account.signers.local import LocalAccount

from edgemarket.model.errors import InputError

Key = LocalAccount

# The public phrase behind the funded accounts of anvil, Hardhat and `edgemarket chain`.
_DEVELOPMENT_PHRASE = "test test test test test test test test test test test junk"
_LARGEST_KEYSTORE = 1 << 16
_NORMAL_FORMS: tuple[Literal["NFKC", "NFC", "NFD"], ...] = ("NFKC", "NFC", "NFD")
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
    text = text.removeprefix("\ufeff")
    try:
        if _KEY.fullmatch(text.strip()) and int(text, 16):
            key: Key = Account.from_key(text.strip())
            return key
    except ValueError:
        pass
    raise InputError(f"{source} does not hold a private key; set it to 64 hexadecimal digits.")


def key_from_keystore(path: str, password: Callable[[], str | bytes]) -> Key:
    """The key in an encrypted keystore file, as geth and `cast wallet` write them.

    `password` gives the password, or the content of a file that holds it.
    """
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

    for secret in _spellings(password()):
        try:
            key: Key = Account.from_key(Account.decrypt(keystore, secret))  # type: ignore[arg-type]
        except Exception as error:  # The library has no error type of its own for a damaged file.
            if "MAC" not in str(error):
                raise InputError(not_a_keystore) from None
        else:
            return key
    raise InputError(f"The password does not open {path}; check it and try again.")


def _spellings(password: str | bytes) -> list[bytes]:
    """The bytes that the keystore's maker may have used, the likeliest first.

    geth and cast take a password as typed, ethers normalises it to NFKC, and an accent may be
    typed as one character or two. geth reads only a file's first line.
    """
    if isinstance(password, str):
        texts = [password, password.removeprefix("\ufeff")]
    else:
        text = _decoded(password).rstrip("\r\n")
        as_stored = password.rstrip(b"\r\n").decode("utf-8", "surrogateescape")
        texts = [text, re.split("\r?\n", text)[0], text.strip(), as_stored]
    forms = [unicodedata.normalize(form, text) for text in texts for form in _NORMAL_FORMS]
    return [text.encode("utf-8", "surrogateescape") for text in dict.fromkeys(texts + forms)]


def _decoded(content: bytes) -> str:
    """A file's text, as editors and shells on any system save it."""
    marks = {
        (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
        (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
    }
    encoding = next((name for mark, name in marks.items() if content.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in content:
        encoding = "utf-16-le" if content.index(0) % 2 else "utf-16-be"
    try:
        return content.decode(encoding)
    except UnicodeDecodeError:
        return content.decode("cp1252", "replace")
