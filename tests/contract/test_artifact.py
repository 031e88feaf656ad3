import json
import re

import pytest
from eth_account import Account
from eth_account.messages import encode_typed_data

from edgemarket.contract import records
from edgemarket.contract.artifact import interface
from edgemarket.contract.typed_data import BidMessage
from scripts.build_contract import ARTIFACT


def structs_in(fields):
    for field in fields:
        if "components" in field:
            yield field["internalType"].removeprefix("struct ").removesuffix("[]"), field
            yield from structs_in(field["components"])


def test_each_record_has_its_structs_fields_in_order():
    abi = json.loads(ARTIFACT.read_text())["abi"]
    fields = [field for entry in abi for field in entry["inputs"] + entry.get("outputs", [])]
    structs = dict(structs_in(fields))
    assert len(structs) == 8
    for name, struct in structs.items():
        names = [re.sub("([A-Z])", r"_\1", part["name"]).lower() for part in struct["components"]]
        assert list(getattr(records, name)._fields) == names


def test_a_bids_digest_is_that_of_its_typed_data_by_another_library():
    bid = records.Bid(65 * 10**18 + 1, 2, 3, 4, 5, 6, True)
    message = BidMessage(31337, "0x" + "12" * 20, "0x" + "ab" * 20, 7, 8, bid)
    signable = encode_typed_data(full_message=json.loads(json.dumps(message.typed_data())))
    assert Account.sign_message(signable, b"\x01" * 32).message_hash == message.digest()


@pytest.mark.parametrize(
    ("topics", "data"),
    [
        ([], "0x"),
        (["0x" + "00" * 32], "0x"),
        ([interface().topic("Finalised")], "0x" + "00" * 32),
        ([interface().topic("Finalised"), "0x" + "00" * 32], "0x00"),
        ([interface().topic("Finalised"), "0x" + "00" * 32], "0xzz"),
    ],
)
def test_a_foreign_or_damaged_log_is_no_event(topics, data):
    assert interface().event(topics, data) is None


def test_foreign_or_cut_revert_data_is_no_error():
    data = interface().call("NotPriced", 3)
    assert interface().error(data) == ("NotPriced", {"round": 3})
    assert [interface().error(other) for other in (b"", data[:-1], data[1:])] == [None] * 3
