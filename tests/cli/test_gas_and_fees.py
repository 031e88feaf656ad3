"""Gas comes from the node, and has a ceiling."""

from decimal import Decimal

import pytest
from eth_account.typed_transactions import TypedTransaction
from hexbytes import HexBytes

import edgemarket
from tests.markets import random_market
from tests.nodes import anvil, hardhat, has_hardhat, rpc
from tests.stage import ALICE, BID, BOB, ORACLE, QUICK, RELAYER, Stage, address

GWEI = 10**9


def set_base_fee(stage, gwei):
    rpc(stage.url, "anvil_setNextBlockBaseFeePerGas", hex(gwei * GWEI))
    rpc(stage.url, "evm_mine")


def limits(coins=1000, size=128_000):
    """A node's caps on the fee that a transaction may reach, and on its bytes."""

    def check(exchange):
        if exchange.method != "eth_sendRawTransaction":
            return None
        raw = HexBytes(exchange.params[0])
        fields = TypedTransaction.from_bytes(raw).as_dict()
        if len(raw) > size:
            return 413, "Request Entity Too Large", {}
        is_dear = fields["gas"] * fields["maxFeePerGas"] > coins * 10**18
        return is_dear and exchange.refuse("tx fee exceeds the configured cap", code=-32000)

    return check


@pytest.mark.skipif(not has_hardhat(), reason="Node 22 or Hardhat's native EVM is not installed")
def test_a_round_runs_where_new_storage_costs_five_times_as_much(tmp_path):
    with hardhat("amsterdam") as url:
        stage = Stage(url, tmp_path).open()
        relayed = stage.json(RELAYER, "relay", stage.signed_bids(12))
        assert (relayed["placed"], relayed["gas"] > 12 * 97_920) == (12, True)
        stage.close().settle()
        assert len(stage.outcome()[1]) == 12
        assert (
            edgemarket.demo(random_market(4, 2), rpc=url, solver="gsrap").audit.verdict == "passed"
        )


@pytest.mark.parametrize("caps", [{"coins": 0.04}, {"size": 4_000}], ids=["fee", "size"])
def test_batches_and_chunks_are_split_to_fit_the_nodes_caps(fresh, caps):
    bids = fresh.signed_bids(30)
    set_base_fee(fresh, 100)
    relayed = fresh.through(limits(**caps), RELAYER, "relay", bids).stdout
    assert ("Placed 30 of 30" in relayed, relayed.count("Transaction") > 1) == (True, True)
    set_base_fee(fresh.close(), 100)
    settled = fresh.through(limits(**caps), ORACLE, "settle", *QUICK).stderr
    assert settled.count(": settle,") > 1
    assert len(fresh.outcome()[1]) == 30


def test_one_transaction_fits_the_nodes_fee_cap_with_a_leaner_offer(fresh):
    set_base_fee(fresh, 100)
    assert "Deployed" in fresh.through(limits(coins=1), ALICE, "deploy").stderr


@pytest.mark.parametrize("has_history", [True, False])
def test_a_spike_is_refused_unless_max_fee_allows_it(fresh, has_history):
    def node(exchange):
        return exchange.method == "eth_feeHistory" and not has_history and exchange.refuse("no")

    set_base_fee(fresh, 100_000)
    before = fresh.node.balance(address(ALICE))
    for options in ((), ("--max-fee", 1)):
        assert "--max-fee" in fresh.through(node, ALICE, "deposit", 1, *options, code=1).stderr
    assert fresh.node.balance(address(ALICE)) == before
    fee = Decimal(fresh.json(ALICE, "deposit", 1, "--max-fee", 20)["fee_exact"])
    assert before - fresh.node.balance(address(ALICE)) == (1 + fee) * 10**18


def test_an_absurd_tip_is_refused_but_a_chain_that_is_always_dear_is_not(fresh, tmp_path):
    def greedy(exchange):
        return exchange.method == "eth_maxPriorityFeePerGas" and exchange.answer(hex(10**14))

    assert "recently cost" in fresh.through(greedy, ALICE, "deposit", 1, code=1).stderr
    with anvil("--base-fee", 5_000 * GWEI) as url:
        assert Stage(url, tmp_path).json(ALICE, "deposit", 1)["free"] == 1


@pytest.mark.parametrize(("options", "most"), [(("--max-fee", "0.0005"), 5 * 10**14), ((), 10**16)])
def test_a_stuck_transaction_follows_no_spike_and_stays_within_max_fee(fresh, options, most):
    offers = []

    def swallow_and_spike(exchange):
        if exchange.method != "eth_sendRawTransaction":
            return None
        sent = TypedTransaction.from_bytes(HexBytes(exchange.params[0])).as_dict()
        offers.append(sent["gas"] * sent["maxFeePerGas"])
        if len(offers) == 4:
            set_base_fee(fresh, 100_000)
        return exchange.answer("0x" + "11" * 32)

    arguments = "deposit", 1, "--patience", 0.01, *options
    assert (
        "may still be mined" in fresh.through(swallow_and_spike, ALICE, *arguments, code=1).stderr
    )
    assert offers[0] < max(offers) <= most


def test_relay_pays_nothing_for_bids_that_would_all_be_skipped(fresh):
    placed, unfunded = fresh.signed_bids(3), fresh.folder / "unfunded.json"
    fresh.run(BOB, "relay", placed)
    fresh.run(ALICE, *BID, "--sign", unfunded)
    head = fresh.node.head()
    assert fresh.run(RELAYER, "relay", placed, unfunded, code=1).stderr.count("skipped") == 4
    assert fresh.node.head() == head
