import json
import unicodedata

import pytest
from eth_account import Account

from edgemarket import InputError
from edgemarket.chain.keys import development_key, key_from_keystore, key_from_text
from tests.nodes import anvil, cast, rpc

KEY = "4c" * 32


@pytest.fixture(scope="module")
def keystore(tmp_path_factory):
    folder = tmp_path_factory.mktemp("keys")
    cast("wallet", "import", "mine", "-k", folder, "--private-key", KEY, "--unsafe-password", "pw")
    return str(folder / "mine")


def test_development_keys_are_those_of_anvil():
    with anvil() as url:
        accounts = rpc(url, "eth_accounts")
    assert [development_key(n).address.lower() for n in (0, 9)] == [accounts[0], accounts[9]]


def test_a_keystore_made_by_cast_opens(keystore):
    address = cast("wallet", "address", KEY)
    assert key_from_keystore(keystore, lambda: "pw").address == address
    assert key_from_text(f" 0x{KEY}\n", "X").address == address


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("form", ["NFC", "NFD", "NFKC"])
def test_a_password_opens_however_its_file_and_its_accents_are_encoded(tmp_path, encoding, form):
    typed = "café²"
    made_with = unicodedata.normalize(form, typed)
    (tmp_path / "key").write_text(
        json.dumps(Account.encrypt(KEY, made_with, "pbkdf2", 2)), "utf-16"
    )
    for given in (typed, f"{typed}\r\n".encode(encoding), f"{typed}\nmore\n".encode(encoding)):
        assert key_from_keystore(str(tmp_path / "key"), lambda: given).key.hex() == KEY  # noqa: B023


def test_a_wrong_password_is_named_but_not_shown(keystore):
    with pytest.raises(InputError, match="password does not open") as raised:
        key_from_keystore(keystore, lambda: "hunter2")
    assert "hunter2" not in str(raised.value)


@pytest.mark.parametrize("content", [KEY, "[]", "{}", '{"crypto": 1}', "[" * 60_000, "\xff"])
def test_another_kind_of_file_is_not_a_keystore(tmp_path, content):
    (tmp_path / "file").write_text(content, encoding="latin-1")
    with pytest.raises(InputError, match="is not a keystore"):
        key_from_keystore(str(tmp_path / "file"), lambda: "pw")


def test_a_key_given_in_place_of_a_path_is_not_repeated():
    with pytest.raises(InputError, match="looks like a private key") as raised:
        key_from_keystore(f"0x{KEY}", lambda: "pw")
    assert KEY not in str(raised.value)


@pytest.mark.parametrize("text", [KEY[:-1], KEY + "0", "00" * 32, "ff" * 32, "g" * 64])
def test_a_damaged_key_is_refused_and_not_repeated(text):
    with pytest.raises(InputError, match="VARIABLE does not hold") as raised:
        key_from_text(text, "VARIABLE")
    assert text[:8] not in str(raised.value)
