"""When a batch gets an estimate of its own, and when a trial run is enough."""

import math

import pytest

from edgemarket.chain import batches
from edgemarket.chain.batches import Batcher
from edgemarket.chain.calls import Call
from edgemarket.chain.connection import open_node
from edgemarket.chain.sender import Sender
from tests.nodes import anvil, faulty_proxy, rpc
from tests.stage import BOB, address, key


@pytest.fixture(scope="module")
def url():
    with anvil() as url:
        yield url


def estimates_made(url, items, **settings):
    """Send a hundred items at a time. Each is a thousand bytes, and a zero costs the least gas."""
    methods = []
    with faulty_proxy(url, lambda exchange: methods.append(exchange.method)) as proxy:
        sender = Sender(open_node(proxy), key(0), **settings)
        batcher = Batcher(sender, lambda some: Call(address(BOB), bytes(some) * 1000), 100)
        receipts = [receipt for _, receipt in batcher.send_all(items)]
    statuses = [rpc(url, "eth_getTransactionReceipt", each.hash)["status"] for each in receipts]
    assert statuses == ["0x1"] * -(-len(items) // 100)
    return methods.count("eth_estimateGas")


@pytest.mark.parametrize(
    ("items", "estimates"),
    [([0] * 390, 1), ([0] * 200 + [1] * 200, 2), ([1] * 210, 2)],
    ids=["alike", "dearer", "much smaller"],
)
def test_only_a_batch_unlike_the_last_is_estimated(url, monkeypatch, items, estimates):
    monkeypatch.setattr(batches, "_ESTIMATE_SECONDS", math.inf)
    assert estimates_made(url, items) == estimates


def test_an_old_estimate_is_not_used(url, monkeypatch):
    monkeypatch.setattr(batches, "_ESTIMATE_SECONDS", 0)
    assert estimates_made(url, [0] * 300) == 3


def test_under_a_limit_on_fees_each_batch_is_estimated(url):
    assert estimates_made(url, [0] * 300, max_fee=10**18) == 3


def test_a_small_batch_does_not_inflate_the_gas_of_a_large_one(url):
    batcher = Batcher(Sender(open_node(url), key(0)), lambda some: Call(address(BOB), bytes(some)))
    batcher.send_some([0])
    receipt = batcher.send_some([0] * 100)[1]
    assert int(rpc(url, "eth_getTransactionByHash", receipt.hash)["gas"], 16) < 50_000
