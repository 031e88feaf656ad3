import json
from contextlib import closing
from dataclasses import replace

import pytest
from web3 import HTTPProvider, Web3

from edgemarket import (
    InputError,
    OperationError,
    audit,
    check,
    demo,
    load_result,
    load_scenario,
    save_scenario,
    solve,
)
from edgemarket.contract.single_round.version import (
    EDGE_MARKET,
)
from edgemarket.devchain.node import DevNode
from edgemarket.devchain.server import serving
from edgemarket.devchain.storage import Folder
from tests.markets import random_market, reference_market
from tests.nodes import anvil, faulty_proxy, rpc
from tests.stage import invoke, with_addresses

SMALL = random_market(8, 2, capacity=0.6)


def test_with_no_argument_it_runs_the_papers_setting_and_ends_with_a_summary():
    with anvil() as url:
        printed = invoke("demo", "--rpc", url).stdout
    for fact in ("Rendering price", "Profit", "of 100", "bs-10", "Gas a user", "Audit passed."):
        assert fact in printed


def test_the_scarce_market_settles_and_audits_on_eth_tester(tmp_path):
    save_scenario(reference_market("paper-scarce"), path := tmp_path / "market.json")
    printed = invoke("demo", path, "--json").stdout
    (tmp_path / "result.json").write_text(printed)
    scenario, ledger = load_scenario(path), json.loads(printed)["ledger"]
    result = load_result(tmp_path / "result.json", scenario)
    assert check(scenario, result) == []
    assert solve(scenario, "gsrap").profit < result.profit <= result.upper_bound
    assert (ledger["audit"], len(set(ledger["transactions"]["bid"]))) == ("passed", 100)


def test_a_city_settles_in_transactions_within_the_gas_cap():
    scenario = reference_market("city")
    with anvil() as url:
        result = demo(scenario, rpc=url, relay=True, solver="gsrap")
        sent = [hash_ for step in result.transactions.values() for hash_ in step]
        limits = [int(rpc(url, "eth_getTransactionByHash", hash_)["gas"], 16) for hash_ in sent]
    assert (check(scenario, result), result.audit.verdict) == ([], "passed")
    assert len(limits) > 6
    assert max(limits) <= 2**24


@pytest.mark.parametrize("relay", [False, True])
def test_another_client_finds_the_result_and_exact_balances_on_the_ledger(relay):
    with anvil() as url:
        result = demo(SMALL, rpc=url, rounds=3, relay=relay, solver="gsrap", seed=4)
        web3 = Web3(HTTPProvider(url))
        market = web3.eth.contract(result.contract, abi=EDGE_MARKET.abi.entries)
        wallets = result.scenario.users.address
        senders = {web3.eth.get_transaction(each)["from"] for each in result.transactions["bid"]}
        assert (len(senders) == 1) if relay else (senders == set(wallets))

        due = {
            log.args.account: log.args.amount
            for log in market.events.Deposited.get_logs(from_block=0)
        }
        assert web3.eth.get_balance(result.contract) == sum(due.values())
        assert [due[wallet] / 3e18 for wallet in wallets] == pytest.approx(SMALL.users.budget)
        allocated = [log.args for log in market.events.Allocated.get_logs(from_block=0)]
        for each in allocated:
            due[each.bidder] -= each.payment
        due[market.functions.provider().call()] = sum(each.payment for each in allocated)
        assert {party: market.functions.accountOf(party).call()[0] for party in due} == due

    last = {each.bidder: each.payment / 10**18 for each in allocated if each["round"] == 3}
    assert [last[wallet] for wallet in wallets] == result.payment.tolist()
    assert (result.round, len(result.audit.rounds), result.seed) == (3, 3, 4)
    assert result.profit == pytest.approx(solve(SMALL, "gsrap", seed=4).profit, rel=1e-3)


def test_out_holds_all_that_it_takes_to_audit_again(tmp_path):
    save_scenario(with_addresses(SMALL), tmp_path / "market.json")
    out = tmp_path / "out"
    printed = json.loads(invoke("demo", tmp_path / "market.json", "--out", out, "--json").stdout)
    assert json.loads((out / "result.json").read_text()) == printed
    assert "msu-7" in (out / "report.html").read_text()

    scenario = load_scenario(out / "scenario.json")
    with closing(Folder(out / "chain")) as folder, serving(DevNode(folder), 0) as url:
        again = audit(url, printed["ledger"]["contract"], scenario=scenario)
    assert set(again.checks.values()) == {"passed"}
    assert again.rounds[0].profit == pytest.approx(printed["profit"])
    refused = invoke("demo", out / "scenario.json", "--out", out, code=2)
    assert "would overwrite" in refused.stderr


def changed(table, **columns):
    return replace(SMALL, **{table: replace(getattr(SMALL, table), **columns)})


EDGES = {
    "no users": random_market(0, 2),
    "no capacity": changed("stations", rendering_capacity=[0, 0], bandwidth_capacity=[0, 0]),
    "a posted price": random_market(8, 2, bands=((40.1, 40.1), (1 / 3, 1 / 3))),
    "all priced out": replace(
        random_market(8, 2, bands=((900, 999), (900, 999))), users=replace(SMALL.users, gamma=())
    ),
    "no budget": changed("users", budget=[0, 1e-20, 1e-15, *SMALL.users.budget[3:]]),
    "real powers": replace(
        changed("users", signal=SMALL.users.signal / 1e13, interference=[1e-13] * 8),
        market=replace(SMALL.market, noise=0.35e-13),
    ),
}


@pytest.mark.parametrize("scenario", EDGES.values(), ids=EDGES)
def test_an_edge_case_settles_validly(scenario):
    with anvil() as url:
        result = demo(scenario, rpc=url)
    assert (check(scenario, result), result.audit.verdict) == ([], "passed")
    assert result.profit == pytest.approx(solve(scenario).profit, rel=1e-3)


@pytest.mark.parametrize(
    ("scenario", "place"),
    [
        (changed("users", alpha=[1, 1, 1e13, *[1] * 5]), "users row 3 (id 'msu-2'), field 'alpha'"),
        (changed("users", budget=[1e12] * 8), "field 'budget': the budgets of all rounds"),
        (changed("stations", rendering_capacity=[1e20, 1]), "stations row 1 (id 'bs-0'), field"),
        (changed("market", mu=1e-12), "market, field 'mu'"),
    ],
)
def test_a_value_beyond_the_contract_exits_with_2_before_any_transaction(tmp_path, scenario, place):
    save_scenario(scenario, tmp_path / "market.json")
    with anvil() as url:
        said = invoke("demo", tmp_path / "market.json", "--rounds", 3, "--rpc", url, code=2).stderr
        assert rpc(url, "eth_blockNumber") == "0x0"
    assert "market.json" in said
    assert place in said


@pytest.mark.parametrize("wrong", [{"rounds": 0}, {"solver": "x"}, {"seed": -1}, {"time_limit": 0}])
def test_a_wrong_argument_is_bad_input(wrong):
    with pytest.raises(InputError):
        demo(SMALL, **wrong)


def without(*words):
    def fault(exchange):
        return any(w in exchange.method for w in words) and exchange.refuse("no", code=-32601)

    return fault


def test_a_node_that_sets_no_balances_pays_from_its_unlocked_accounts():
    with anvil("--balance", 400) as url, faulty_proxy(url, without("_set")) as proxy:
        assert demo(SMALL, rpc=proxy, solver="gsrap").audit.verdict == "passed"
        with pytest.raises(OperationError, match="richer accounts"):
            demo(SMALL, rpc=proxy, rounds=10)


def test_a_node_whose_clock_cannot_be_moved_is_left_alone():
    with anvil() as url, faulty_proxy(url, without("evm_")) as proxy:
        assert "not a development node" in invoke("demo", "--rpc", proxy, code=1).stderr
        assert rpc(url, "eth_blockNumber") == "0x0"
