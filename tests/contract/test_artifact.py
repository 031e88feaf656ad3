import json
import re

import pytest
from eth_account import Account
from eth_account.messages import encode_typed_data

from edgemarket.contract import records
from edgemarket.contract.messages import Message, bid_fields
from edgemarket.contract.single_round import version
from edgemarket.contract.single_round.version import (
    EDGE_MARKET,
)
from tests.contracts import structs as arguments


def structs_in(fields):
    for field in fields:
        if "components" in field:
            yield field["internalType"].removeprefix("struct ").removesuffix("[]"), field
            yield from structs_in(field["components"])


def test_each_record_has_its_structs_fields_in_order():
    abi = EDGE_MARKET.abi.entries
    fields = [field for entry in abi for field in entry["inputs"] + entry.get("outputs", [])]
    structs = dict(structs_in(fields))
    assert len(structs) == 8
    for name, struct in structs.items():
        names = [re.sub("([A-Z])", r"_\1", part["name"]).lower() for part in struct["components"]]
        home = next(each for each in (arguments, version, records) if hasattr(each, name))
        assert list(getattr(home, name)._fields) == names


def test_a_bids_digest_is_that_of_its_typed_data_by_another_library():
    bid = records.Bid(65 * 10**18 + 1, 2, 3, 4, 5, 6, True)
    fields = {"bidder": "0x" + "ab" * 20, "round": 7, "nonce": 8, "bid": bid_fields(bid)}
    message = Message(EDGE_MARKET, 31337, "0x" + "12" * 20, "SignedBid", fields)
    signable = encode_typed_data(full_message=json.loads(json.dumps(message.to_dict())))
    assert Account.sign_message(signable, b"\x01" * 32).message_hash == message.digest()


@pytest.mark.parametrize(
    ("topics", "data"),
    [
        ([], "0x"),
        (["0x" + "00" * 32], "0x"),
        ([EDGE_MARKET.abi.topic("Finalised")], "0x" + "00" * 32),
        ([EDGE_MARKET.abi.topic("Finalised"), "0x" + "00" * 32], "0x00"),
        ([EDGE_MARKET.abi.topic("Finalised"), "0x" + "00" * 32], "0xzz"),
    ],
)
def test_a_foreign_or_damaged_log_is_no_event(topics, data):
    assert EDGE_MARKET.abi.event(topics, data) is None


def test_foreign_or_cut_revert_data_is_no_error():
    data = EDGE_MARKET.abi.call("NotPriced", 3)
    assert EDGE_MARKET.abi.error(data) == ("NotPriced", {"round": 3})
    assert [EDGE_MARKET.abi.error(other) for other in (b"", data[:-1], data[1:])] == [None] * 3
