"""Money does not go where it cannot come back."""

import pytest

import edgemarket
from edgemarket.chain.calls import Call
from edgemarket.chain.connection import open_node
from edgemarket.chain.sender import Sender
from edgemarket.cli import ledger_options
from edgemarket.contract.single_round.version import EDGE_MARKET
from tests.nodes import anvil, faulty_proxy, rpc
from tests.stage import ALICE, BID, PROVIDER, Stage, address, deployed, invoke, key


def alter(stage):
    code = rpc(stage.url, "eth_getCode", stage.contract, "latest")
    rpc(stage.url, "anvil_setCode", stage.contract, code + "00")


def test_nothing_is_deployed_or_paid_on_a_chain_before_cancun(tmp_path):
    with anvil("--hardfork", "shanghai") as url:
        assert "transient storage" in invoke("deploy", "--account", 0, rpc=url, code=1).stderr
        assert rpc(url, "eth_blockNumber") == "0x0"
        # The release deployed there without asking.
        code = EDGE_MARKET.creation_code(address(PROVIDER), "0x" + "00" * 20)
        sender = Sender(open_node(url), key(0))
        market = sender.send(Call(None, code)).created
        edgemarket.save_scenario(edgemarket.generate(3, 2), tmp_path / "m.json")
        for step in (("deposit", 1, "--trust-unverified"), ("open", tmp_path / "m.json")):
            refused = invoke(*step, "--account", 0, rpc=url, contract=market, code=1)
            assert "never be withdrawn" in refused.stderr
        assert rpc(url, "eth_blockNumber") == "0x1"


def test_one_failed_probe_is_not_taken_for_an_old_chain(fresh):
    failed = []

    def fail_once(exchange):
        if exchange.method == "eth_call" and "to" not in exchange.params[0] and not failed:
            failed.append(True)
            return exchange.refuse("internal error")
        return None

    fresh.through(fail_once, ALICE, "deposit", 1)
    assert failed


def test_the_client_neither_pays_nor_signs_for_altered_code_but_withdraws(fresh):
    alter(fresh)
    wary = edgemarket.connect(fresh.url, fresh.contract, account=key(ALICE))
    bid = {"budget": 1, "gamma": 0.5}
    for step in (
        lambda: wary.deposit(1),
        lambda: wary.bid(**bid),
        lambda: wary.bid(**bid, sign=True),
    ):
        with pytest.raises(edgemarket.OperationError, match="trust_unverified") as raised:
            step()
        assert raised.value.code == "foreign_code"
    edgemarket.connect(
        fresh.url, fresh.contract, account=key(ALICE), trust_unverified=True
    ).deposit(3)
    assert wary.withdraw().amount == 3


def test_a_script_is_warned_a_flag_refuses_and_a_terminal_is_asked(fresh, monkeypatch):
    alter(fresh)
    assert "Do not trust" in fresh.run(ALICE, "deposit", 1).stderr
    assert "--trust-unverified" in fresh.run(ALICE, *BID, "--refuse-unverified", code=1).stderr
    status, out = fresh.folder / "status.json", fresh.folder / "bid.json"
    status.write_text(fresh.run(None, "status", "--json").stdout)
    fresh.run(ALICE, *BID, "--offline", status, "--sign", out, "--refuse-unverified", code=1)
    assert not out.exists()

    monkeypatch.setattr(ledger_options, "_is_at_a_terminal", lambda: True)
    answers = [True, False]
    monkeypatch.setattr("click.confirm", lambda *_, **__: answers.pop())
    assert "Nothing was paid" in fresh.run(ALICE, "deposit", 2, code=1).stderr
    fresh.run(ALICE, "deposit", 4)
    fresh.run(ALICE, "deposit", 8, "--trust-unverified")
    assert fresh.json(ALICE, "withdraw")["amount"] == 13


@pytest.mark.parametrize("answer", ["null", "error"])
def test_a_node_without_the_creation_block_is_not_taken_for_foreign_code(fresh, answer):
    def forget(exchange):
        if exchange.method == "eth_getBlockByNumber" and exchange.params[0] == "0x1":
            pruned = exchange.refuse("pruned history unavailable", code=4444)
            return exchange.answer(None) if answer == "null" else pruned
        return None

    with faulty_proxy(fresh.url, forget) as proxy:
        with pytest.raises(edgemarket.OperationError, match="this node cannot show") as raised:
            edgemarket.connect(proxy, fresh.contract, account=key(ALICE)).deposit(1)
        said = fresh.run(ALICE, "deposit", 1, rpc=proxy).stderr
    assert raised.value.code == "unverifiable_code"
    assert ("Cannot verify" in said, "Do not trust" in said) == (True, False)


def test_money_is_not_sent_to_the_token_itself(fresh):
    token, _ = deployed(fresh.url, "Token", 6)
    stage = Stage(fresh.url, fresh.folder, token=token)
    for step in (("deposit", 1), ("withdraw",)):
        assert "token's own" in stage.run(ALICE, *step, "--to", token, code=2).stderr
    assert (
        "token's own"
        in stage.run(0, "deploy", "--token", token, "--provider", token, code=2).stderr
    )
