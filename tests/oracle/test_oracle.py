"""The oracle on anvil, through a faulty proxy and anvil's own controls."""

import json
import os
import random
import subprocess
import sys
import time
from itertools import count

import pytest

from edgemarket import save_scenario, solve
from edgemarket.chain.node import Node
from edgemarket.chain.sender import Sender
from edgemarket.contract.records import Bid, Phase
from edgemarket.contract.single_round.market import SingleRoundMarket
from edgemarket.oracle.input_hash import Settings
from edgemarket.oracle.planner import Planner
from edgemarket.oracle.runner import Oracle
from tests.markets import random_market
from tests.nodes import Exchange, anvil, faulty_proxy, rpc
from tests.stage import ALICE, BOB, CLEAN, ORACLE, PREFERENCES, QUICK, Stage, address, key

CHUNKS = ("--chunk-size", 5)
SEND = "eth_sendRawTransaction"


@pytest.fixture
def stage(tmp_path, short_pauses):
    """A round with twelve bids, and too little capacity for them, that still takes bids."""
    with anvil() as url:
        rpc(url, "anvil_mine", 5)
        yield Stage(url, tmp_path).open().fill()


@pytest.fixture
def undisturbed(stage):
    """Close the round, and find how it would be settled without any fault."""
    stage.close()
    snapshot = rpc(stage.url, "evm_snapshot")
    stage.settle()
    outcome = stage.outcome()
    rpc(stage.url, "evm_revert", snapshot)
    return outcome


def settle_through(stage, fault, *options, **settings):
    with faulty_proxy(stage.url, fault) as proxy:
        return stage.settle(*CHUNKS, *options, rpc=proxy, **settings)


def wait_for_block(url, transaction):
    """anvil mines a moment after it answers."""
    while not rpc(url, "eth_getTransactionReceipt", transaction):
        time.sleep(0.002)


def mined(exchange, url):
    """Forward a transaction, and wait for its block."""
    reply = exchange.forward()
    wait_for_block(url, json.loads(reply[1])["result"])
    return reply


class KilledError(BaseException):
    pass


def settle_until(stage, is_last):
    """Run an oracle that dies, with nothing kept, once the node has had a chosen request."""

    def transport(method, params):
        reply = {"result": stage.node.request(method, *params)}
        if is_last(method):
            raise KilledError
        return reply

    market = SingleRoundMarket(Node(transport), stage.contract)
    sender, planner = Sender(market.node, key(ORACLE)), Planner(18, Settings("gsrap"))
    try:
        Oracle(market, sender, planner, lambda: stage.scenario, 5, 0.01).settle(1)
    except KilledError:
        automine = rpc(stage.url, "anvil_getAutomine")
        while automine and rpc(stage.url, "txpool_status")["pending"] != "0x0":
            time.sleep(0.002)
        return False
    return True


def after_sending(transactions):
    sent = count(1)
    return lambda method: method == SEND and next(sent) == transactions


def test_a_settlement_is_what_the_solver_finds_and_is_read_back_from_the_ledger(stage):
    result = stage.close().json(ORACLE, "settle", "--scenario", stage.file, *CHUNKS)
    expected = solve(stage.scenario)
    assert result["profit"] == pytest.approx(expected.profit, rel=1e-3)
    assert result["profit"] <= result["upper_bound"]
    assert [row["user"] for row in result["allocations"]] == list(stage.scenario.users.address)
    assert len(result["ledger"]["transactions"]["settle"]) == 3 + 1
    assert sum(row["payment"] for row in result["allocations"]) == pytest.approx(
        stage.market.account(stage.market.provider).free / 1e18
    )
    assert stage.outcome()


def test_killed_after_any_request_it_resumes_to_the_same_settlement(stage, undisturbed):
    for last in count(1):
        snapshot, requests = rpc(stage.url, "evm_snapshot"), count(1)
        if settle_until(stage, lambda method: next(requests) == last):  # noqa: B023
            break
        assert settle_until(stage, lambda method: False)
        history = stage.history()
        assert history.state.phase == Phase.FINALISED
        assert sorted(row[:-1] for row in history.allocations) == undisturbed[1]
        rpc(stage.url, "evm_revert", snapshot)
    assert last > 30


def test_resumed_with_another_seed_and_solver_it_replays_the_recorded_ones(stage, undisturbed):
    settle_until(stage, after_sending(1))
    stage.run(ORACLE, "settle", "--scenario", stage.file, "--seed", 9, "--poll", 0.01)
    assert stage.outcome() == undisturbed


@pytest.mark.parametrize("files", ["gone", "changed"])
def test_resumed_without_its_files_it_finishes_at_the_committed_prices(stage, undisturbed, files):
    settle_until(stage, after_sending(1))
    save_scenario(random_market(5, 3, seed=7), stage.file)
    done = stage.run(ORACLE, "settle", *QUICK) if files == "gone" else stage.settle()
    assert "begun with other inputs" in done.stderr
    settlement, allocations = stage.outcome()
    assert settlement == undisturbed[0]
    assert sum(bool(station) for _, station, *_ in allocations) > 5


def test_it_copes_with_dropped_connections_lost_replies_and_rate_limits(stage, undisturbed):
    rng = random.Random(0)

    def flaky(exchange):
        faults = [
            lambda: Exchange.DROP,
            lambda: exchange.forward() and Exchange.DROP,
            lambda: (429, "", {}),
            lambda: exchange.refuse("rate limit exceeded"),
            lambda: (503, "", {}),
        ]
        if exchange.method == SEND and next(sends) % 2 == 0:
            return faults[1]()
        return rng.choice(faults)() if next(requests) % 3 else None

    sends, requests = count(1), count()
    done = settle_through(stage, flaky)
    assert "dropped the connection" in done.stderr
    assert "limiting the rate" in done.stderr
    assert stage.outcome() == undisturbed


def test_its_log_reads_start_no_earlier_than_the_deployment_and_shrink(stage):
    rpc(stage.url, "anvil_mine", 40)
    ranges = []

    def narrow(exchange):
        if exchange.method != "eth_getLogs":
            return None
        ranges.append([int(exchange.params[0][end], 16) for end in ("fromBlock", "toBlock")])
        return ranges[-1][1] - ranges[-1][0] >= 8 and exchange.refuse("range is too large")

    settle_through(stage.close(), narrow)
    assert min(first for first, _ in ranges) >= stage.market.deployment_block == 6
    assert max(last - first for first, last in ranges) > 40
    assert stage.outcome()


@pytest.mark.parametrize(("lies", "code"), [(2, 0), (99, 1)])
def test_it_sends_nothing_while_the_node_hides_a_bid(stage, undisturbed, lies, code):
    reads, head = count(), stage.node.head()

    def hide(exchange):
        if exchange.method != "eth_getLogs" or next(reads) >= lies:
            return None
        assert stage.node.head() == head
        return exchange.answer(json.loads(exchange.forward()[1])["result"][:-1])

    assert "do not match the contract's digests" in settle_through(stage, hide, code=code).stderr
    assert stage.node.head() == head if code else stage.outcome() == undisturbed


def test_a_stuck_chunk_is_offered_again_at_a_higher_fee(stage, undisturbed):
    rpc(stage.url, "evm_setAutomine", False)
    sends = count(1)

    def mine_every_second_offer(exchange):
        reply = exchange.forward()
        if exchange.method == SEND and next(sends) % 2 == 0:
            rpc(stage.url, "evm_mine")
        return reply

    done = settle_through(stage, mine_every_second_offer, "--patience", 0.05)
    assert done.stderr.count("offering a higher fee") >= 4
    assert stage.outcome() == undisturbed


def test_a_chunk_that_a_killed_oracle_left_waiting_is_replaced(stage, undisturbed):
    rpc(stage.url, "evm_setAutomine", False)
    settle_until(stage, after_sending(1))
    (stale,) = rpc(stage.url, "txpool_content")["pending"][address(ORACLE).lower()].values()

    def mine_what_is_accepted(exchange):
        reply = exchange.forward()
        if exchange.method == SEND and "result" in json.loads(reply[1]):
            rpc(stage.url, "evm_mine")
        return reply

    settle_through(stage, mine_what_is_accepted, "--chunk-size", 7)
    assert rpc(stage.url, "eth_getTransactionReceipt", stale["hash"]) is None
    assert stage.outcome() == undisturbed


def test_a_chunk_replaced_by_another_transaction_of_its_key_is_sent_again(stage, undisturbed):
    sends = count(1)

    def replace_the_second(exchange):
        if exchange.method == SEND and next(sends) == 2:
            other = {"from": address(ORACLE), "to": address(BOB)}
            wait_for_block(stage.url, rpc(stage.url, "eth_sendTransaction", other))

    done = settle_through(stage, replace_the_second, "--patience", 0.1)
    assert "took the place of" in done.stderr
    assert stage.outcome() == undisturbed


@pytest.mark.parametrize(("before", "depth"), [(2, 1), (3, 1), (4, 3)])
def test_chunks_undone_by_a_reorganisation_are_sent_again(stage, undisturbed, before, depth):
    sends = count(1)

    def reorganise(exchange):
        if exchange.method == SEND and next(sends) == before:
            rpc(stage.url, "anvil_reorg", depth, [])

    assert "reorganisation undid" in settle_through(stage, reorganise).stderr
    assert stage.outcome() == undisturbed


def test_it_reports_a_round_final_only_at_its_confirmation_depth(stage, undisturbed):
    closed, sent_at, undone = stage.node.head(), [], []

    def mine_slowly_and_undo_the_first_finish(exchange):
        if exchange.method == SEND:
            sent_at.append(stage.node.head())
            return mined(exchange, stage.url)
        if exchange.method == "eth_blockNumber":
            if stage.market.round(1).phase == Phase.FINALISED and not undone:
                undone.append(rpc(stage.url, "anvil_reorg", 2, []))
            rpc(stage.url, "evm_mine")
        return None

    settle_through(stage, mine_slowly_and_undo_the_first_finish, "--confirmations", 4)
    (finalised,) = stage.events("Finalised")
    assert undone
    assert sent_at[0] >= closed + 4
    assert stage.node.head() >= finalised.block + 4
    assert stage.outcome() == undisturbed


def test_a_reorganisation_that_changes_the_bids_makes_it_solve_again(stage):
    snapshot = rpc(stage.url, "evm_snapshot")
    stage.run(ALICE, "bid", "--budget", 50, *PREFERENCES)
    stage.close()
    estimates = count()

    def swap_a_bid(exchange):
        if exchange.method == "eth_estimateGas" and next(estimates) == 0:
            rpc(stage.url, "evm_revert", snapshot)
            stage.run(BOB, "bid", "--budget", 40, "--gamma", 0.5)
            stage.close()

    assert "not those that were solved for" in settle_through(stage, swap_a_bid).stderr
    bidders = [bidder for bidder, *_ in stage.outcome()[1]]
    assert address(BOB).lower() in bidders
    assert address(ALICE).lower() not in bidders


def test_bidders_missing_from_the_scenario_are_counted_in_a_warning(stage):
    for account in (ALICE, BOB):
        stage.run(account, "bid", "--budget", 50, *PREFERENCES)
    assert "2 of 14 bidders are not in the scenario" in stage.close().settle().stderr


def test_without_a_scenario_it_says_that_costs_are_unknown(stage):
    done = stage.close().run(ORACLE, "settle", *QUICK)
    assert "maximises revenue" in done.stderr
    assert "the profit shown is the revenue" in done.stdout
    assert stage.outcome()


def test_a_round_without_bids_and_one_with_extreme_bids_settle(tmp_path):
    extremes = [
        Bid(1, 0, 0, 0, 1),
        Bid(10**30, 10**30, 10**30, 10**36, 1),
        Bid(10**30, 0, 0, 0, 10**36, 10**18, True),
        Bid(1, 10**30, 1, 1, 10**36),
        Bid(50 * 10**18, 32 * 10**18, 12 * 10**18, 5 * 10**18, 35 * 10**16),
    ]
    with anvil("--balance", 10**13) as url:
        stage = Stage(url, tmp_path).open().close()
        stage.run(ORACLE, "settle")
        assert stage.outcome()[1] == []
        stage.open().fill(extremes).close().run(ORACLE, "settle")
        assert sum(bool(station) for _, station, *_ in stage.outcome()[1]) == 1


def test_it_refuses_early_or_with_another_key_and_sends_nothing(stage):
    assert "add --wait" in stage.settle(code=1).stderr
    head = stage.close().node.head()
    assert "Only the oracle of round 1" in stage.run(ALICE, "settle", code=1).stderr
    assert "no round 2" in stage.settle("--round", 2, code=2).stderr
    assert "cannot record the seed" in stage.settle("--seed", 2**64, code=2).stderr
    assert stage.node.head() == head


def test_it_waits_for_the_deadline_on_a_chain_that_mines_no_blocks(stage):
    polls = count()

    def let_time_pass(exchange):
        if next(polls) == 30:
            rpc(stage.url, "evm_increaseTime", 601)

    assert "takes bids until" in settle_through(stage, let_time_pass, "--wait").stderr
    assert stage.outcome()


def test_anyone_finalises_a_round_whose_bids_are_all_settled(stage, undisturbed):
    settle_until(stage, after_sending(3))
    stage.run(ALICE, "settle")
    assert stage.outcome() == undisturbed
    assert stage.json(BOB, "settle")["ledger"]["transactions"]["settle"] == []


def test_a_round_abandoned_half_settled_expires_and_refunds_in_full(stage):
    stage.run(ALICE, "bid", "--budget", 50, *PREFERENCES)
    settle_until(stage.close(), after_sending(2))
    assert "is being settled" in stage.run(BOB, "settle", "--expire", code=1).stderr
    rpc(stage.url, "evm_increaseTime", 3600)

    assert stage.json(ALICE, "status")["account"]["free"] == 50
    assert stage.json(ALICE, "withdraw")["amount"] == 50
    assert "has expired" in stage.settle(code=1).stderr
    stage.run(BOB, "settle", "--expire")
    assert [event.fields for event in stage.events("Expired")] == [{"round": 1}]


def wait_until(condition, process):
    deadline = time.monotonic() + 120
    while not condition():
        assert process.poll() is None
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_a_watcher_survives_a_kill_and_an_outage_and_settles_round_after_round(stage):
    sends, outage, processes = count(1), [], []

    def disaster(exchange):
        if exchange.method == SEND and next(sends) == 2:
            processes[0].kill()
        return outage and outage.pop() and exchange.refuse("internal error", code=-32603)

    def is_final(number):
        return lambda: f"Round {number} is final" in log.read_text()

    def watcher(proxy):
        places = ("--rpc", proxy, "--contract", stage.contract, "--account", ORACLE)
        options = ("--watch", "--json", "--scenario", stage.file, *QUICK, *CHUNKS, *places)
        command = [sys.executable, "-m", "edgemarket", "settle", *map(str, options)]
        env = {name: value for name, value in os.environ.items() if name not in CLEAN}
        with log.open("a") as errors:
            processes.append(subprocess.Popen(command, stdout=-1, stderr=errors, env=env))
        return processes[-1]

    log = stage.close().folder / "oracle.log"
    with faulty_proxy(stage.url, disaster) as proxy:
        try:
            assert watcher(proxy).wait(300) == -9
            second = watcher(proxy)
            wait_until(is_final(1), second)
            outage += [True] * 6
            wait_until(lambda: not outage, second)
            stage.open().fill().close()
            wait_until(is_final(2), second)
            wait_until(lambda: log.read_text().endswith(f"{address(ORACLE)}.\n"), second)
            second.terminate()
            printed = json.loads(second.communicate(timeout=60)[0])
        finally:
            for process in processes:
                process.kill()
                process.communicate()

    assert (second.returncode, [each["round"] for each in printed["rounds"]]) == (0, [1, 2])
    assert "Error: The node refused" in log.read_text()
    assert stage.outcome()
