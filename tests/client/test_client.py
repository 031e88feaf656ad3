import json
import pickle
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal

import pytest
from web3 import EthereumTesterProvider, Web3

import edgemarket
from edgemarket import EdgemarketError, InputError
from edgemarket.chain.calls import Call
from edgemarket.chain.connection import open_node
from edgemarket.chain.sender import Sender
from tests.markets import random_market
from tests.nodes import anvil, rpc
from tests.stage import address, deployed, key

SCENARIO = random_market(3, 2, capacity=5)
BID = {"budget": 65, "alpha": 32, "beta": 12, "signal": 5, "interference": 1}


@pytest.fixture(scope="module")
def url():
    with anvil() as url:
        yield url


@pytest.fixture
def market(url):
    client = edgemarket.deploy(url, account=key(0))
    client.open(SCENARIO)
    return client


def in_threads(work, count):
    with ThreadPoolExecutor(4) as pool:
        return list(pool.map(work, range(count)))


@pytest.mark.parametrize("account", [key(3), address(3)], ids=["key", "node's account"])
def test_threads_that_share_a_sender_each_get_a_nonce(url, account):
    sender = Sender(open_node(url), account)
    receipts = in_threads(lambda n: sender.send(Call(address(4), value=n)), 24)
    assert len({receipt.hash for receipt in receipts}) == 24


def test_threads_share_a_client_on_stock_eth_tester():
    w3 = Web3(EthereumTesterProvider())
    market = edgemarket.deploy(w3, account=w3.eth.accounts[0])
    in_threads(lambda n: (market.deposit(n + 1), market.status()), 8)
    assert market.status().account.free == 36


def test_threads_with_a_client_each_do_not_spend_one_anothers_token_approvals(url):
    token, call = deployed(url, "Token", 6)
    call("mint", address(5), 100 * 10**6)
    market = edgemarket.deploy(url, account=key(5), token=token)
    in_threads(lambda n: edgemarket.connect(url, market.address, account=key(5)).deposit(n + 1), 8)
    assert (market.status().account.free, market.status().account.wallet) == (36, 64)


@pytest.mark.parametrize("amount", [3, "0.000000000000000001", Decimal("1E+1"), 0.1])
def test_money_is_exact_in_each_form(market, amount):
    done = market.deposit(amount, to=address(7))
    assert done.amount == done.free == Decimal(str(amount))
    assert market.contract.functions.accountOf(address(7)).call()[0] == done.free * 10**18


def test_relay_takes_a_result_its_document_or_its_text_and_reports_by_position(market, url):
    signed = []
    for account in range(1, 5):
        market.deposit(65, to=address(account))
        signed.append(
            edgemarket.connect(url, market.address, account=key(account)).bid(**BID, sign=True)
        )
    bids = [signed[0], signed[1].message, "{}", json.dumps(signed[2].message), signed[0]]
    relayed = market.relay(bids)
    assert (relayed.placed, [each.bid for each in relayed.skipped]) == (3, [2, 4])

    unsigned = edgemarket.connect(url, market.address).bid(
        **BID, typed_data=True, bidder=address(4)
    )
    signature = key(4).sign_typed_data(full_message=unsigned.message).signature
    assert market.relay(unsigned, signature=signature).placed == 1


def test_watch_yields_each_round_as_it_is_finalised(market, url):
    rounds = market.watch(SCENARIO, solver="gsrap", poll=0.01)
    for number in (1, 2):
        market.bid(**BID)
        rpc(url, "evm_increaseTime", 601)
        assert (next(rounds).round, market.open(SCENARIO).round) == (number, number + 1)


def wrong_calls(market, url):
    def calls(function, **good):
        for name in good:
            for wrong in (object(), [object()], b"\xff" if name != "signature" else 1j):
                yield function, good | {name: wrong}

    waiting = {"account": key(0), "confirmations": 0, "patience": 1}
    solving = {"solver": "gsrap", "seed": 0, "time_limit": 1}
    sending = {"scenario": SCENARIO, "chunk_size": 1, "poll": 1, **solving}
    yield from calls(edgemarket.deploy, w3=url, token=None, **waiting)
    yield from calls(edgemarket.connect, w3=url, contract=market.address, **waiting)
    yield from calls(edgemarket.audit, rpc=url, contract=market.address, round=1, scenario=None)
    yield from calls(
        edgemarket.demo, scenario=SCENARIO, rpc=url, rounds=1, progress=None, **solving
    )
    seconds = {"bidding_seconds": 1, "settlement_seconds": 1}
    yield from calls(market.open, scenario=SCENARIO, oracle=None, minimum_budget=1, **seconds)
    yield from calls(market.deposit, amount=1, to=None)
    yield from calls(market.bid, **BID, gamma=None, round=1, sign=True, bidder=None, nonce=0)
    yield from calls(market.cancel, round=1)
    yield from calls(market.withdraw, amount=1, to=None)
    yield from calls(market.status, address=None, round=1)
    yield from calls(market.relay, bids=[], signature=None, progress=None)
    yield from calls(market.settle, round=1, wait=False, progress=None, **sending)
    yield from calls(market.watch, **sending)
    yield from calls(market.expire, round=1)
    yield from calls(market.audit, round=1, scenario=None, progress=None)


def test_an_argument_of_the_wrong_type_is_bad_input_and_sends_nothing(market, url):
    head = rpc(url, "eth_blockNumber")
    for function, arguments in wrong_calls(market, url):
        with pytest.raises(InputError):
            function(**arguments)
    assert rpc(url, "eth_blockNumber") == head


def test_errors_have_codes_survive_pickling_and_name_no_flag(market, url):
    stranger = edgemarket.connect(url, market.address, account=key(60))
    market.bid(**BID)
    failures = {
        "no_account": lambda: edgemarket.connect(url, market.address).cancel(),
        "no_market": lambda: edgemarket.connect(url, address(1)),
        "no_round": lambda: market.status(round=9),
        "invalid_input": lambda: market.bid(budget=1),
        "wrong_type": lambda: market.open("market.json"),
        "wrong_phase": lambda: market.settle(),
        "funds_locked": lambda: market.withdraw(),
        "insufficient_funds": lambda: stranger.deposit(1),
        "insufficient_gas_money": lambda: stranger.cancel(),
        "not_oracle": lambda: stranger.settle(),
        "round_in_progress": lambda: market.open(SCENARIO),
    }
    for code, fail in failures.items():
        with pytest.raises(EdgemarketError) as raised:
            fail()
        copy = pickle.loads(pickle.dumps(raised.value))
        assert (type(copy), copy.code, str(copy)) == (raised.type, code, str(raised.value))
        assert not re.search(r"--\w", str(copy))


def test_audit_is_the_function_even_after_its_subpackage_is_imported():
    program = "import edgemarket.audit.auditor, edgemarket; print(callable(edgemarket.audit))"
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "True\n"
