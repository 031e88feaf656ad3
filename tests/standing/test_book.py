"""A process that runs for many rounds keeps a small order book, which stays right."""

import gc
import random

from edgemarket.chain.connection import open_node
from edgemarket.contract.standing.book import BookEntry
from edgemarket.contract.versions import market_at
from tests.nodes import rpc
from tests.standing.town import SPLIT, WEST


def test_a_long_lived_book_agrees_with_a_new_one_through_reorganisations(town):
    draw, users, node = random.Random(1), [town.alice, town.bob, town.carol], town.market.node

    def cancel(user):
        sent = rpc(town.url, "eth_sendTransaction", {"from": user.account, **cancellation})
        node.w3.eth.wait_for_transaction_receipt(sent, poll_latency=0.01)

    def act():
        user = draw.choice(users)
        if draw.random() < 0.3:
            cancel(user)
        else:
            user.bid(**SPLIT, allowance=draw.randrange(20, 90), near=WEST)

    def compare(number):
        fresh = market_at(open_node(town.url), town.address)
        assert town.market.history(number, node.head()) == fresh.history(number, node.head())
        assert town.market.round(number) == fresh.round(number)

    cancellation = {"to": town.address, "data": "0x" + town.market.cancel_call(0).data.hex()}
    for played in range(24):
        town.market.round(town.round)
        act()
        if played % 4 == 3:
            snapshot = rpc(town.url, "evm_snapshot")
            for _ in range(draw.choice([1, 3, 14] if played == 19 else [1, 2])):
                cancel(town.bob)
                town.close().market.round(town.round)
            rpc(town.url, "evm_revert", snapshot)
        compare(town.round)
        town.close()
    compare(2)
    compare(town.round)


def test_a_bid_that_a_shorter_chain_has_lost_is_not_shown(town):
    snapshot = rpc(town.url, "evm_snapshot")
    town.alice.bid(**SPLIT, allowance=100, near=WEST)
    assert town.market.round(town.round).bid_count == 1
    rpc(town.url, "evm_revert", snapshot)
    assert town.market.round(town.round).bid_count == 0


def test_replaced_bids_are_forgotten_and_a_departed_user_is_not(town):
    town.bob.bid(**SPLIT, allowance=100, near=WEST)
    town.bob.cancel()
    for _ in range(30):
        town.alice.bid(**SPLIT, allowance=100, near=WEST)
        town.close().market.round(town.round)
    bob = town.bob.account.lower()
    assert town.market.known_standing(bob, town.round, 0, None).state == "cancelled"
    town.bob.bid(**SPLIT, allowance=100, near=WEST)
    assert town.market.round(town.round).bid_count == 2

    def entries():
        gc.collect()
        return sum(isinstance(each, BookEntry) for each in gc.get_objects())

    before = entries()
    town.market = None
    assert 2 <= before - entries() <= 16
