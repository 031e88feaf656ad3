import eth_abi
import pytest
from eth_utils import abi

from edgemarket.contract.reverts import revert_error
from edgemarket.contract.single_round.version import EDGE_MARKET
from edgemarket.contract.versions import VERSIONS

# Only OpenZeppelin's constructor could raise these, and not for the market's short name.
UNREACHABLE = {"InvalidShortString", "StringTooLong"}
SAMPLES = {"address": "0x" + "ab" * 20, "string": "budget", "bytes32": bytes(32)}
ERRORS = [
    pytest.param(version, entry, id=f"{version.name}.{entry['name']}")
    for version in (kind.version for kind in VERSIONS.values())
    for entry in version.abi.entries
    if entry["type"] == "error" and entry["name"] not in UNREACHABLE
]


def explain(data, decimals):
    return str(revert_error(EDGE_MARKET.abi, data, decimals))


@pytest.mark.parametrize(("version", "error"), ERRORS)
def test_every_error_of_each_contract_has_a_sentence_of_its_own(version, error):
    values = [SAMPLES.get(kind, 2) for kind in abi.get_abi_input_types(error)]
    sentence = str(revert_error(version.abi, version.abi.call(error["name"], *values), 6))
    assert sentence.endswith(".")
    assert error["name"] not in sentence


@pytest.mark.parametrize(
    ("field", "expected"),
    [
        ("minimumBudget", "The minimum budget 2.5 is out of range; give one from 0 to 3."),
        ("stationCount", "The station count 2500000 is out of range; give one from 0 to 3000000."),
        ("renderingPrice", "The rendering price 0.0000000000025 is"),
        ("biddingDeadline", "The bidding deadline 1970-01-29 22:26:40 UTC is"),
    ],
)
def test_a_value_out_of_range_is_shown_in_its_own_unit(field, expected):
    data = EDGE_MARKET.abi.call("OutOfRange", field, 2_500_000, 0, 3_000_000)
    assert explain(data, 6).startswith(expected)


def test_a_tokens_own_reason_is_shown_as_plain_text():
    data = bytes.fromhex("08c379a0") + eth_abi.encode(["string"], ["paused\x1b[2J"])
    assert r"the reason 'paused\x1b[2J'" in explain(data, 18)
    assert "error 0x08c379a0" in explain(data[:20], 18)
    assert "panic code 0x11" in explain(bytes.fromhex("4e487b71") + (17).to_bytes(32), 18)


@pytest.mark.parametrize(("version", "error"), ERRORS)
def test_a_recipient_that_imitates_an_error_with_any_values_gets_a_sentence(version, error):
    kinds = abi.get_abi_input_types(error)
    values = [SAMPLES.get(kind) or 2 ** int(kind.removeprefix("uint")) - 1 for kind in kinds]
    assert str(revert_error(version.abi, version.abi.call(error["name"], *values), 6)).endswith(".")
