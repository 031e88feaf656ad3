from dataclasses import replace
from decimal import Decimal

import numpy as np
import pytest

import edgemarket
from edgemarket import InputError, OperationError
from edgemarket.chain.calls import Call
from tests.audit.world import World, settled_world
from tests.contracts.mocks import mock
from tests.nodes import anvil, rpc


def failed(audit):
    return {name for name, outcome in audit.checks.items() if outcome == "failed"}


def skipped(audit):
    return {name for name, outcome in audit.checks.items() if outcome == "skipped"}


def test_an_honest_round_passes_and_reads_back_as_it_was_solved():
    world = settled_world()
    audit = world.audit()
    (one,), solved = audit.rounds, world.result
    assert (audit.verdict, one.status, one.findings) == ("passed", "finalised", ())
    assert skipped(audit) == {"inputs", "reach", "profit"}
    assert [row.user for row in one.allocations] == [user.address for user in world.users[:7]]
    assert 0 < one.served < 7
    assert one.prices == pytest.approx(solved.prices)
    np.testing.assert_array_equal(one.matrix(), solved.matrix())
    assert [float(row.payment) for row in one.allocations] == pytest.approx(solved.payment)
    assert [each.rendering for each in one.stations] == pytest.approx(solved.loads()[0])
    assert one.money.paid * 10**18 == world.market.account(world.provider.address).free
    assert audit.funds.held * 10**18 == world.node.balance(world.market.address)


def test_each_row_names_the_transactions_that_placed_and_settled_it():
    world = settled_world()
    for row in world.audit().rounds[0].allocations:
        placed = world.node.request("eth_getTransactionByHash", row.bid_transaction)
        settled = world.node.request("eth_getTransactionByHash", row.settle_transaction)
        assert placed["from"] == row.user.lower()
        assert row.user[2:].lower() in settled["input"]
        assert row.alpha >= 30


def test_open_half_settled_expired_and_empty_rounds_pass_and_say_what_they_are():
    def latest():
        audit = world.audit()
        assert (audit.verdict, audit.checks["balances"]) == ("passed", "passed")
        one = audit.rounds[-1]
        return one, (one.status, {row.outcome for row in one.allocations})

    world = World(capacity=5).deploy()
    assert (world.audit().verdict, world.audit().rounds) == ("passed", ())
    world.open()
    world.bid_all()
    one, seen = latest()
    assert seen == ("bidding", {"pending"})
    assert (one.prices, one.money.locked) == (None, one.money.budgets)

    world.settle(only=5)
    one, seen = latest()
    assert (seen, one.served, one.money.paid) == (("settling", {"served", "pending"}), 5, 0)

    world.node.request("evm_mine", world.terms.settlement_deadline)
    one, seen = latest()
    assert (seen, one.money.returned) == (("expired", {"refunded"}), one.money.budgets)
    assert not one.matrix().any()
    assert not any(row.payment for row in one.allocations)

    world.open()
    world.settle()
    one, seen = latest()
    assert (seen, one.matrix().shape) == (("finalised", set()), (0, 3))

    alone = world.audit(round=1)
    assert ([one.round for one in alone.rounds], alone.verdict) == ([1], "passed")
    assert (alone.checks["balances"], alone.checks["funds"]) == ("skipped", "passed")
    with pytest.raises(InputError, match="no round 3; choose one from 1 to 2"):
        world.audit(round=3)


def test_a_user_left_out_who_would_have_fitted_is_a_notice_and_no_fault():
    world = World(capacity=5).deploy()
    world.open()
    world.bid_all()
    world.settle(choose=lambda stations: stations * (np.arange(8) != 2))
    for scenario, words in ((None, "not on the ledger"), (world.scenario, "at a profit")):
        audit = world.audit(scenario=scenario)
        (notice,) = (each for each in audit.rounds[0].notices if each.user)
        assert (audit.verdict, notice.user) == ("passed", world.users[2].address)
        assert words in notice.message
    assert "Replaying solver gsrap" in audit.rounds[0].notices[0].message


def test_a_user_who_fits_nowhere_gets_no_notice():
    world = settled_world()
    one = world.audit().rounds[0]
    wanted = edgemarket.best_responses(world.scenario, one.prices)
    fitting = {
        row.user
        for user, row in enumerate(one.allocations)
        for station in one.stations
        if row.station is None
        and station.rendering + wanted.rendering[user] <= station.rendering_capacity
        and station.bandwidth + wanted.bandwidth[user] <= station.bandwidth_capacity
    }
    assert {notice.user for notice in one.notices} == fitting
    assert len(fitting) < 7 - one.served


def test_the_providers_scenario_gives_names_profit_and_a_bound():
    world = settled_world()
    audit = world.audit(scenario=world.scenario)
    (one,) = audit.rounds
    assert set(audit.checks.values()) == {"passed"}
    assert (one.allocations[0].name, one.stations[0].name) == ("msu-0", "bs-0")
    assert one.profit == pytest.approx(world.result.profit)
    assert one.upper_bound >= one.profit
    assert not [notice for notice in one.notices if notice.check == "profit"]
    assert failed(world.audit(scenario=world.scenario, bounds={1: one.profit / 2})) == {"profit"}


def test_another_scenario_than_the_oracles_fails_the_input_hash():
    world = settled_world()
    dearer = replace(world.scenario.stations, rendering_cost=np.full(3, 10.001))
    for other in (replace(world.scenario, stations=dearer), edgemarket.generate(8, 4)):
        audit = world.audit(scenario=other)
        assert (failed(audit), audit.rounds[0].profit) == ({"inputs"}, None)


def test_an_oracle_that_ignored_the_scenario_or_its_reach_is_found_out():
    world = World(capacity=50).deploy()
    costs = np.array(world.scenario.users.rendering_costs)
    costs[3, 1] = np.nan
    users = replace(world.scenario.users, rendering_costs=costs)
    world.scenario = replace(world.scenario, users=users)
    for with_file in (False, True):
        world.open()
        world.bid_all()
        world.settle(with_file=with_file, choose=lambda stations: 0 * stations + 2)
    first, second = world.audit(scenario=world.scenario, bounds={}).rounds
    assert ["no scenario file" in finding.message for finding in first.findings] == [True]
    assert [(f.check, f.user) for f in second.findings] == [("reach", world.users[3].address)]


def test_money_pushed_in_without_a_deposit_is_a_notice():
    world = World().deploy()
    world.node.request("anvil_setBalance", world.market.address, hex(10**17))
    audit = world.audit()
    assert (audit.verdict, audit.funds.held) == ("passed", Decimal("0.1"))
    assert "holds 0.1 that came without a deposit" in audit.notices[0].message


def test_blocks_mined_during_an_audit_do_not_disturb_it():
    world = World().deploy()
    world.open()
    block = world.node.head()

    def bid_meanwhile(method, params, result):
        if method == "eth_getLogs" or (method == "eth_call" and params[-1] != "latest"):
            world.bid(0)
        return result

    audit = world.audit(bid_meanwhile)
    assert (audit.verdict, audit.block, audit.rounds[0].allocations) == ("passed", block, ())


@pytest.mark.parametrize("times", [1, 3])
def test_a_reorganisation_during_an_audit_makes_it_read_again(times):
    world = World().deploy()
    world.open()
    snapshots, users = [world.node.request("evm_snapshot")], iter(range(1, times + 1))
    world.bid(0)

    def reorganise(method, params, result):
        if method == "eth_getLogs" and (user := next(users, None)):
            world.node.request("evm_revert", snapshots.pop())
            snapshots.append(world.node.request("evm_snapshot"))
            world.bid(user)
        return result

    if times == 3:
        with pytest.raises(OperationError, match="reorganised"):
            world.audit(reorganise)
    else:
        audit = world.audit(reorganise)
        assert audit.verdict == "passed"
        assert [row.user for row in audit.rounds[0].allocations] == [world.users[1].address]


def test_the_public_function_audits_a_six_decimal_token_on_anvil():
    with anvil() as url:
        world = World(lambda method, params: {"result": rpc(url, method, *params)})
        coin, code = mock("Token", 6)
        token = world.provider.send(Call(None, code)).created
        world.deploy(token)
        world.provider.send(Call(token, coin.call("mint", world.provider.address, 800 * 10**6)))
        for user in world.users:
            edgemarket.connect(url, world.market.address, account=world.provider.signer).deposit(
                100, to=user.address
            )
        world.open()
        world.bid_all()
        solved = world.settle()
        audit = edgemarket.audit(url, world.market.address, round=1)
        with pytest.raises(InputError, match="There is no market"):
            edgemarket.audit(url, token)
    assert (audit.verdict, audit.token.lower(), audit.funds.held) == ("passed", token.lower(), 800)
    assert float(audit.rounds[0].money.paid) == pytest.approx(solved.payment.sum(), abs=1e-4)
