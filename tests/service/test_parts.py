"""The service's parts, driven one step at a time."""

import time
from types import SimpleNamespace

import pytest
from eth_account import Account

from edgemarket.chain.calls import Call
from edgemarket.chain.keys import fresh_key
from edgemarket.chain.sender import Sender
from edgemarket.client.bidding import signed
from edgemarket.service import limits
from edgemarket.service.bots import Bots
from edgemarket.service.errors import ApiError
from edgemarket.service.index import Index
from edgemarket.service.intake import Intake
from edgemarket.service.queue import MessageQueue
from edgemarket.service.relayer import Relayer
from edgemarket.service.views import Views
from edgemarket.service.watcher import Indexer, Watcher
from tests.markets import random_market
from tests.nodes import anvil, rpc
from tests.stage import key
from tests.standing.town import OPERATOR, RELAYER, SPLIT, WEST, Town, changed

COIN = 10**18


@pytest.fixture
def parts(tmp_path):
    with anvil() as url:
        town = Town(url)
        market, operator = town.market, Sender(town.market.node, key(OPERATOR))
        queue, index = MessageQueue(tmp_path / "queue"), Index(tmp_path / "index", 18)
        watcher = Watcher(market, operator.address)
        indexer = Indexer(market, index, lambda history: None)
        relayer = Relayer(market, operator, queue, watcher)
        views = Views(market, watcher, indexer, index, queue, {})
        yield SimpleNamespace(**locals())
        queue.close()
        index.close()


def intake(parts, *budgets):
    return Intake(parts.market, parts.queue, parts.watcher, limits.GasBudgets(*budgets))


def funded(parts, address):
    sender = Sender(parts.market.node, key(RELAYER))
    sender.send(parts.market.deposit_call(address, COIN)._replace(value=COIN))
    return address.lower()


def withdrawal(parts, user, recipient=None):
    account = funded(parts, user.address)
    message = parts.market.withdrawal_message(account, recipient or account, COIN)
    return signed(message, user).to_dict()


def code_that_fails_the_operator(parts, success, failure):
    """Bytecode that behaves well in every call but those of the operator's transactions."""
    # ORIGIN, PUSH20, EQ, PUSH1, JUMPI
    jump = f"3273{parts.operator.address[2:]}1460{26 + len(success) // 2:02x}57"
    return f"0x{jump}{success}5b{failure}"


def fate_after_a_step(parts, message):
    parts.relayer.step()
    return parts.queue.fate(message.id).state


def catch_up(parts):
    parts.watcher.refresh()
    parts.indexer.catch_up(parts.watcher.snapshot)


def test_a_recipient_that_imitates_the_markets_errors_is_refused_once(parts):
    wrong_phase = parts.market.version.abi.call("WrongPhase", 0, 0, 0)[:4].hex()
    # It reverts with WrongPhase(0, 200, 0), and there is no phase 200.
    code = code_that_fails_the_operator(parts, "00", f"63{wrong_phase}60e01b5f5260c860245260645ffd")
    recipient = "0x" + "77" * 20
    rpc(parts.url, "anvil_setCode", recipient, code)
    message = intake(parts).accept("withdrawal", withdrawal(parts, Account.create(), recipient))
    assert fate_after_a_step(parts, message) == "refused"


def test_a_wallet_that_could_fail_its_way_out_is_held_to_the_budgets(parts):
    wallet = funded(parts, "0x" + "77" * 20)
    code = code_that_fails_the_operator(parts, "631626ba7e60e01b5f5260205ff3", "fe")
    rpc(parts.url, "anvil_setCode", wallet, code)
    message = parts.market.withdrawal_message(wallet, wallet, COIN)._replace(signature=b"\1")
    with pytest.raises(ApiError, match="spent the day's gas"):
        intake(parts, 0, 0).accept("withdrawal", message.to_dict())


def test_an_account_that_failed_its_way_out_once_is_held_to_the_budgets(parts):
    user, without_budget = Account.create(), intake(parts, 0, 0)
    document = withdrawal(parts, user)
    message = without_budget.accept("withdrawal", document)
    rpc(parts.url, "anvil_setCode", user.address, code_that_fails_the_operator(parts, "00", "fe"))
    assert fate_after_a_step(parts, message) == "refused"
    rpc(parts.url, "anvil_setCode", user.address, "0x")
    with pytest.raises(ApiError, match="spent the day's gas"):
        without_budget.accept("withdrawal", document)


def test_all_ways_out_together_have_a_limit(parts):
    without_budget = intake(parts, 0, 0)
    for _ in range(10):  # Each is charged a million gas until it is mined.
        without_budget.accept("withdrawal", withdrawal(parts, Account.create()))
    with pytest.raises(ApiError, match="spent the day's gas"):
        without_budget.accept("withdrawal", withdrawal(parts, Account.create()))


def test_the_relayer_pauses_once_it_has_sent_all_that_was_ready(parts):
    message = intake(parts).accept("withdrawal", withdrawal(parts, Account.create()))
    assert parts.relayer.step() is False
    assert parts.queue.fate(message.id).state == "mined"


def test_a_message_whose_sender_was_told_of_a_failure_is_not_stored(parts):
    with pytest.raises(ApiError):
        intake(parts).accept("withdrawal", withdrawal(parts, Account.create()), time.monotonic())
    assert not len(parts.queue)


def test_a_station_is_not_told_that_a_round_is_void_before_it_has_been_read(parts):
    town = parts.town
    town.alice.bid(**SPLIT, allowance=100, near=WEST)
    town.play()
    town.jump(town.market.clock.start_of(1))
    parts.watcher.refresh()
    with pytest.raises(ApiError, match="still reading"):
        parts.views.station("west")
    catch_up(parts)
    assert [row.user for row in parts.views.station("west").now.allocations] == [town.alice.account]
    town.jump(town.market.clock.start_of(2))
    catch_up(parts)
    assert parts.views.station("west").now is None


def test_the_snapshot_follows_changes_within_a_round(parts):
    town = parts.town
    for change in (
        lambda: town.alice.bid(**SPLIT, allowance=100, near=WEST),
        lambda: town.operator.open(changed(rendering_capacity=[1, 2, 3])),
        lambda: town.operator.open(changed(table="market", mu=5)),
        lambda: parts.operator.send(Call(town.alice.account, value=COIN)),
    ):
        change()
        parts.watcher.refresh()
        assert parts.watcher.snapshot == Watcher(parts.market, parts.operator.address).snapshot


def test_the_index_drops_the_oldest_bids_and_keeps_their_rounds(parts, monkeypatch):
    monkeypatch.setattr(limits, "OUTCOMES_KEPT", 4)
    monkeypatch.setattr(limits, "ROUNDS_KEPT", 1)
    town = parts.town
    town.alice.bid(**SPLIT, allowance=100, near=WEST)
    for number in range(1, 5):
        town.bob.bid(**SPLIT, allowance=20 + number, near=WEST)
        town.play(solver="gsrap")
        catch_up(parts)
    rounds = [parts.views.round(number, 0, 10) for number in range(1, 5)]
    assert [(each.served, len(each.allocations), each.total) for each in rounds] == [
        *[(2, 0, 0)] * 2,
        *[(2, 2, 2)] * 2,
    ]
    alice = parts.views.account(town.alice.account.lower(), 0, 10)
    assert [each.round for each in alice.rounds] == [4, 3]
    assert parts.index._count("bids") == 3


def test_bots_make_their_changes_after_a_node_failure():
    def accounts_of(*_):
        del town.market.accounts_of
        raise TimeoutError

    def bidders():
        return set(town.market.history(town.round, town.market.node.head()).bids)

    with anvil() as url:
        town = Town(url, random_market(30, 3))
        bots = Bots(town.market, town.scenario, 30, lambda name: fresh_key())
        bots.arrive()
        before, town.market.accounts_of = bidders(), accounts_of
        with pytest.raises(TimeoutError):
            bots.step(2)
        bots.step(2)
        assert len(bidders() ^ before) == 2  # One has joined, and one has left.
