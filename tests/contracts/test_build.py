"""The packaged build, and telling a released contract from an imitation."""

import json

import pytest
from eth_hash.auto import keccak

from edgemarket import audit
from edgemarket.chain.connection import open_node
from edgemarket.contract import builds
from edgemarket.contract.versions import market_at
from scripts.build_contract import (
    BUILDS,
    CONTRACTS,
    ROOT,
    compile_source,
    fingerprint,
    packaged_bytecode,
    packaged_files,
    source_of,
)
from tests.contracts.market import ONE, signer

PURSES_SLOT = 6


def code_of(market):
    return bytes.fromhex(market.chain.request("eth_getCode", market.address, "latest")[2:])


@pytest.mark.parametrize("name", CONTRACTS)
def test_the_packaged_artifact_is_what_the_sources_compile_to(name):
    for path, text in packaged_files(name, compile_source(source_of(name))[name]).items():
        fresh = text == (ROOT / path).read_text(encoding="utf-8")
        assert fresh, f"{path} is stale; run `make contract`."


def test_the_packaged_build_is_listed_and_so_is_the_first_release():
    listed = json.loads(BUILDS.read_text())["builds"]
    assert all(fingerprint(packaged_bytecode(name)) in listed for name in CONTRACTS)
    assert listed[0]["creationSha256"].startswith("cb962c7a29c589f6")


def test_deployed_code_is_recognised_unless_a_byte_of_it_differs(market):
    code = code_of(market)
    assert builds.is_released_code(code)
    assert not builds.is_released_code(bytes([code[0] ^ 1]) + code[1:])
    assert not builds.is_released_code(b"")


def test_a_deployment_still_passes_its_audit_once_a_later_build_is_listed(market, monkeypatch):
    later = {"bytecode": "0x00", "deployedBytecode": "0x00", "immutableOffsets": []}
    listed = [*builds._builds(), fingerprint(later)]
    monkeypatch.setattr(builds, "_builds", lambda: listed)
    assert audit(market.chain.url, market.address).verdict == "passed"


@pytest.mark.parametrize("true_block", [True, False])
def test_our_code_created_with_a_hidden_balance_fails_the_audit(market, caplog, true_block):
    chain, hidden = market.chain, signer(5)[1]
    code, block = code_of(market), market.view("deploymentBlock")
    if true_block:
        next_block = int(chain.request("eth_blockNumber"), 16) + 1
        for offset in packaged_bytecode("EdgeMarket")["immutableOffsets"]:
            if code[offset : offset + 32] == block.to_bytes(32):
                code = code[:offset] + next_block.to_bytes(32) + code[offset + 32 :]
    slot = keccak(int(hidden, 16).to_bytes(32) + PURSES_SLOT.to_bytes(32))
    store = b"\x7f" + ONE.to_bytes(32) + b"\x7f" + slot + b"\x55"
    give_code = b"\x61" + len(code).to_bytes(2) + b"\x80\x60\x4d\x5f\x39\x5f\xf3"
    market.address = chain.send(market.provider, None, store + give_code + code).created
    assert market.account(hidden).free == ONE
    assert builds.is_released_code(code_of(market))

    market_at(open_node(chain.url), market.address)
    assert "hidden balances" in caplog.text
    result = audit(chain.url, market.address)
    assert (result.verdict, result.checks["code"]) == ("failed", "failed")
