"""The oracle of a standing market: reach, costs, warm starts, kills and reorganisations."""

import threading
from dataclasses import replace
from itertools import count

import numpy as np
import pytest

import edgemarket
from edgemarket import InputError, Stations
from edgemarket.chain.keys import fresh_key
from edgemarket.chain.node import Node
from edgemarket.chain.sender import Sender
from edgemarket.client.bidding import signed
from edgemarket.client.demo import deposit_many
from edgemarket.client.population import Population
from edgemarket.client.relayer import relay
from edgemarket.contract.standing.market import StandingMarket
from edgemarket.oracle import planner
from edgemarket.oracle.input_hash import Settings, recorded_settings
from edgemarket.oracle.planner import Planner
from edgemarket.oracle.runner import Oracle
from tests.markets import random_market, reference_market
from tests.nodes import anvil, faulty_proxy, rpc
from tests.stage import key
from tests.standing.town import (
    ALICE,
    BETWEEN,
    BID,
    BOB,
    CAROL,
    EAST,
    OPERATOR,
    RELAYER,
    SPLIT,
    TOWN,
    WEST,
    Town,
    with_users,
)

SEND = "eth_sendRawTransaction"
# How many of these are made depends on how soon anvil mines.
POLLS = ("eth_getTransactionReceipt", "eth_getTransactionCount")


def populate(town, rounds=5):
    """Relay a standing bid for each user. Returns the scenario with their addresses."""
    users = Population(town.scenario, [fresh_key() for _ in town.scenario.users.ids], 18)
    market, sender = town.market, Sender(town.market.node, key(RELAYER))
    orders = {users.keys[row]: users.order(row, rounds) for row in users.rows}
    rpc(town.url, "anvil_setBalance", sender.address, hex(10**27))
    deposit_many(market, sender, {each.address: order.locks for each, order in orders.items()})
    open_round = market.open_round()
    messages = {
        each.address: signed(market.bid_message(open_round, each.address, 0, order), each)
        for each, order in orders.items()
    }
    assert relay(market, sender, open_round.number, messages).placed == len(orders)
    return users.scenario


def test_no_stranger_in_a_city_gets_a_station_that_cannot_reach_it(url):
    city = reference_market("city")
    town = Town(url, city)
    known = populate(town)
    result = town.close().settle(effort="quick")  # The provider's file has no addresses.
    assert list(result.user_ids) == list(known.users.address)
    served = result.assignment >= 0
    assert served.sum() > len(served) / 3
    assert (city.reach.links_of(result.assignment)[served] >= 0).all()


def test_a_bid_that_names_no_station_is_served_only_if_the_file_places_it(town):
    for client in (town.alice, town.bob, town.carol):
        client.bid(**BID, allowance=200)
    assert town.play(with_users(alice=WEST, bob=None)) == {ALICE: "west"}


def test_the_bid_wins_over_a_file_that_still_has_the_users_old_place(town):
    town.alice.bid(**BID, near=EAST)
    town.bob.bid(**BID, station=["west", "east"])
    assert town.play(with_users(alice=WEST, bob=WEST)) == {ALICE: "east", BOB: "west"}


def test_a_stranger_costs_what_a_user_at_two_thirds_of_the_radius_would(town):
    town.alice.bid(**BID, near=WEST)
    result = town.close().settle()
    costs = np.array([10 + 3 * 2 / 3, 5 + 1.5 * 2 / 3])
    amounts = np.array([result.rendering[0], result.bandwidth[0]])
    assert result.profit == pytest.approx((np.array(result.prices) - costs) @ amounts)


def test_stations_are_matched_to_the_file_by_id(town):
    def picked(*rows):
        columns = {name: np.array(column)[[*rows]] for name, column in vars(TOWN.stations).items()}
        return replace(TOWN, stations=Stations(**columns | {"ids": columns["ids"].tolist()}))

    town.alice.bid(**BID, allowance=200, near=BETWEEN)
    town.close()
    with pytest.raises(InputError, match="lacks station 'west'"):
        town.settle(picked(1, 2))
    assert town.settle(picked(2, 1, 0)).to_dict()["allocations"][0]["station"] == "west"
    assert town.audit(scenario=TOWN).checks["inputs"] == "passed"


def test_a_round_starts_from_the_last_and_the_auditor_replays_that_from_the_ledger(
    url, monkeypatch
):
    town, starts = Town(url, random_market(30, 4, capacity=0.5)), []
    known = populate(town)

    def solve(*arguments, start, **settings):
        starts.append(start)
        return edgemarket.solve(*arguments, start=start, **settings)

    monkeypatch.setattr(planner, "solve", solve)
    first = town.close().settle(known)
    town.void()
    second = town.client(OPERATOR).settle(known) if town.close() else None
    assert starts[0] is None
    assert (starts[1].prices, starts[1].stations.tolist()) == (
        first.prices,
        first.assignment.tolist(),
    )
    assert second.profit >= first.profit * (1 - 1e-6)
    report = town.audit(scenario=known)
    assert [each.status for each in report.rounds] == [
        "finalised",
        "expired",
        "finalised",
        "bidding",
    ]
    assert not [n for each in report.rounds for n in each.notices if n.check == "profit"]


def test_the_ledger_records_the_effort_and_another_revision_is_not_replayed(town, monkeypatch):
    town.alice.bid(**BID, near=WEST)

    def timid(scenario, *arguments, **settings):
        return edgemarket.solve(scenario, lambda _: ((20, 10), [0]))

    monkeypatch.setattr(planner, "solve", timid)
    earlier = Planner(18, Settings(effort="quick", revision=1))
    sender = Sender(town.close().market.node, key(OPERATOR))
    settled = Oracle(town.market, sender, earlier, lambda: TOWN).settle(1)
    assert recorded_settings(settled.history.state.settlement.input_hash).effort == "quick"
    (one,) = town.audit(scenario=TOWN).rounds
    assert (one.notices, one.profit < 0.9 * one.upper_bound) == ((), True)


class KilledError(BaseException):
    pass


@pytest.fixture
def crowd(url):
    """A closed second round of twelve bids, and how it is settled without any fault."""
    town = Town(url, random_market(12, 3, capacity=0.6))
    town.scenario = populate(town)
    town.close().settle(solver="gsrap")
    snapshot = rpc(town.close().url, "evm_snapshot")
    town.expected = outcome(town, town.settle(solver="gsrap"))
    rpc(url, "evm_revert", snapshot)
    return town


def outcome(town, result):
    assert town.market.round(result.round).phase.label == "finalised"
    return result.prices, result.assignment.tolist(), result.payment.tolist()


def settle_until(town, is_last):
    """Run an oracle that dies, with nothing kept, once the node has had a chosen request."""

    def transport(method, params):
        reply = town.market.node.transport(method, params)
        if method not in POLLS and is_last(method):
            raise KilledError
        return reply

    try:
        market = StandingMarket(Node(transport), town.address)
        sender, plans = Sender(market.node, key(OPERATOR)), Planner(18, Settings("gsrap"))
        Oracle(market, sender, plans, lambda: town.scenario, 3, 0.01).settle(2)
    except KilledError:
        while rpc(town.url, "txpool_status")["pending"] != "0x0":
            pass
        return False
    return True


def test_killed_after_any_transaction_or_between_them_it_resumes_to_the_same_settlement(crowd):
    methods = []
    snapshot = rpc(crowd.url, "evm_snapshot")
    assert settle_until(crowd, methods.append)
    sends = [index for index, method in enumerate(methods) if method == SEND]
    assert len(sends) >= 3
    # Before the first transaction nothing has changed, so a few of those requests stand for all.
    for last in sorted({*range(0, sends[0], 20), *sends, *(index + 2 for index in sends)}):
        rpc(crowd.url, "evm_revert", snapshot)
        snapshot, requests = rpc(crowd.url, "evm_snapshot"), count()
        assert not settle_until(crowd, lambda method: next(requests) == last)  # noqa: B023
        result = crowd.client(OPERATOR).settle(crowd.scenario, solver="gsrap", poll=0.01)
        assert outcome(crowd, result) == crowd.expected


def test_resumed_without_its_file_it_keeps_to_the_stations_that_are_left(crowd):
    sends = count(1)
    settle_until(crowd, lambda method: method == SEND and next(sends) == 2)
    result = crowd.client(OPERATOR).settle()
    assert (outcome(crowd, result)[0], result.served >= 6) == (crowd.expected[0], True)
    crowd.audit()


@pytest.mark.parametrize(("before", "depth"), [(2, 1), (3, 2)])
def test_chunks_undone_by_a_reorganisation_are_sent_again(crowd, before, depth):
    sends = count(1)

    def reorganise(exchange):
        if exchange.method == SEND and next(sends) == before:
            rpc(crowd.url, "anvil_reorg", depth, [])

    with faulty_proxy(crowd.url, reorganise) as proxy:
        oracle = crowd.client(OPERATOR, proxy)
        result = oracle.settle(crowd.scenario, solver="gsrap", chunk_size=3, poll=0.01)
    assert outcome(crowd, result) == crowd.expected


@pytest.mark.parametrize("replacement", [None, BOB])
def test_a_running_oracle_forgets_a_bid_that_a_reorganisation_undid(town, replacement):
    town.carol.bid(**SPLIT, allowance=100, near=EAST)
    snapshot = rpc(town.url, "evm_snapshot")
    town.alice.bid(**SPLIT, allowance=100, near=WEST)
    assert town.operator.status().round.bids == 2
    rpc(town.url, "evm_revert", snapshot)
    if replacement:
        town.bob.bid(**SPLIT, allowance=100, near=WEST)
    assert town.play() == {CAROL: "east"} | ({BOB: "west"} if replacement else {})


def test_a_round_that_closes_while_it_is_read_gives_way_to_the_next(town):
    number_of, closings = town.market.round_number, [town.close]

    def just_before_the_close(chosen):
        number = number_of(chosen)
        while closings:
            closings.pop()()
        return number

    town.market.round_number = just_before_the_close
    assert town.market.open_round().number == 2


def test_a_watcher_settles_each_round_and_sends_nothing_for_an_idle_one(town):
    looks, rounds = count(), []
    steps = iter([town.close, lambda: town.alice.bid(**SPLIT, near=WEST), town.close])

    def let_time_pass(exchange):
        if exchange.method == "eth_getBlockByNumber" and next(looks) % 40 == 39:
            next(steps, lambda: None)()

    with faulty_proxy(town.url, let_time_pass) as proxy:
        watcher = town.client(OPERATOR, proxy).watch(TOWN, poll=0.001)
        thread = threading.Thread(target=lambda: rounds.append(next(watcher)), daemon=True)
        thread.start()
        thread.join(120)
    assert [(each.round, each.served) for each in rounds] == [(2, 1)]
    assert int(rpc(town.url, "eth_getTransactionCount", town.operator.account, "latest"), 16) == 3


def test_a_running_oracle_makes_no_more_requests_in_a_late_round_than_in_an_early_one(town):
    town.alice.bid(**SPLIT, allowance=1000, near=WEST)
    seen = []

    def record(exchange):
        span = exchange.params[0] if exchange.method == "eth_getLogs" else None
        if exchange.method not in POLLS:
            seen.append(span and int(span["toBlock"], 16) - int(span["fromBlock"], 16))

    with faulty_proxy(town.url, record) as proxy:
        oracle, costs = town.client(OPERATOR, proxy), []
        for _ in range(12):
            seen.clear()
            town.close()
            oracle.settle(TOWN, solver="gsrap")
            costs.append((len(seen), max(each or 0 for each in seen)))
    assert costs[-1][0] <= costs[2][0] + 5
    assert costs[-1][1] <= costs[2][1]


def test_4096_stations_with_long_names_are_published_settled_and_audited():
    count = 4096
    names = [f"site {n:04} of the northern grid, Großraum" for n in range(count)]
    ones = np.ones(count)
    stations = Stations(
        names, 3 * ones, 9 * ones, ones, ones, np.linspace(40, 60, count), 8 * ones, ones / 5
    )
    with anvil() as url:
        town = Town(url, replace(TOWN, stations=stations))
        town.alice.bid(**BID, near=(40, 8))
        town.bob.bid(**BID, near=(60, 8))
        assert town.play(chunk_size=1) == {ALICE: names[0], BOB: names[-1]}
        assert town.audit().rounds[0].stations[-1].position == (60, 8)
        with pytest.raises(InputError, match="at most 4096 stations"):
            town.operator.open(random_market(0, count + 1))


def test_a_multisig_operator_gets_chunks_that_it_can_send_in_order(crowd):
    planned = crowd.operator.settle(crowd.scenario, solver="gsrap", chunk_size=3, unsigned=True)
    assert len(planned.unsigned["transactions"]) >= 3
    for each in planned.unsigned["transactions"]:
        crowd.market.send(
            Sender(crowd.market.node, key(OPERATOR)),
            crowd.market.call("skim")._replace(data=bytes.fromhex(each["data"][2:])),
        )
    assert outcome(crowd, crowd.settle()) == crowd.expected


def test_it_resumes_with_the_same_inputs_after_charging_bids_in_their_last_round(town, caplog):
    town.alice.bid(**BID | {"budget": 100}, allowance=150, near=WEST)
    town.play()
    for account in (BOB, 4, 5, 6):
        town.client(account).bid(**BID | {"budget": 100}, near=EAST)
    town.close().alice.cancel()
    before = town.market.history(2, town.market.node.head()).low_allowances
    assert len(before) == 1
    sends = count(1)
    assert not settle_until(town, lambda method: method == SEND and next(sends) == 1)
    history = town.market.history(2, town.market.node.head())
    assert (len(history.allocations), history.low_allowances) == (3, before)
    assert town.settle(solver="gsrap").is_final
    assert "other inputs" not in caplog.text


def test_after_failures_a_watcher_never_pauses_for_as_long_as_a_round_can_be_settled(town):
    pauses = []

    class Stop(threading.Event):
        def wait(self, timeout=None):
            pauses.append(timeout)
            if len(pauses) == 8:
                self.set()

    def fail(_):
        raise OSError

    town.market.round_to_settle, town.market.clock = fail, town.market.clock._replace(lead=20)
    sender = Sender(town.market.node, key(OPERATOR), stop=Stop())
    assert list(Oracle(town.market, sender, Planner(18, Settings())).watch(str)) == []
    assert pauses == [2, 4, 5, 5, 5, 5, 5, 5]
