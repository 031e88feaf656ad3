import pytest

from edgemarket import OperationError
from edgemarket.chain.calls import Call, RevertedError
from edgemarket.chain.connection import open_node
from edgemarket.chain.keys import development_key, fresh_key
from edgemarket.chain.pending import ReplacedError
from edgemarket.chain.sender import Sender
from tests.nodes import Exchange, anvil, faulty_proxy, rpc

pytestmark = pytest.mark.usefixtures("short_pauses")

KEY = development_key(0)
PAYEE = "0x" + "22" * 20
PAYMENT = Call(PAYEE, value=5)


def paid(url):
    return int(rpc(url, "eth_getBalance", PAYEE, "latest"), 16)


@pytest.mark.parametrize("hardfork", ["berlin", "cancun"])
def test_a_receipt_has_the_exact_fee_with_or_without_a_base_fee(hardfork):
    with anvil("--hardfork", hardfork) as url:
        node = open_node(url)
        before = node.balance(KEY.address)
        receipt = Sender(node, KEY).send(PAYMENT)
        assert (paid(url), receipt.gas) == (5, 21_000)
        assert before - node.balance(KEY.address) == 5 + receipt.fee


def test_a_transaction_whose_reply_was_lost_is_not_sent_twice():
    lost = []

    def lose_reply(exchange):
        if exchange.method == "eth_sendRawTransaction" and not lost:
            lost.append(exchange.forward())
            return Exchange.DROP
        return None

    with anvil() as url, faulty_proxy(url, lose_reply) as proxy:
        assert Sender(open_node(proxy), KEY).send(PAYMENT).hash in lost[0][1]
        assert paid(url) == 5


def test_a_stuck_transaction_is_offered_again_at_a_higher_fee():
    offers = []

    def mine_the_third(exchange):
        if exchange.method != "eth_sendRawTransaction":
            return None
        reply = exchange.forward()
        waiting = rpc(url, "txpool_content")["pending"][KEY.address.lower()]["0"]
        offers.append(int(waiting["maxPriorityFeePerGas"], 16))
        if len(offers) == 3:
            rpc(url, "evm_mine")
        return reply

    with anvil("--no-mining") as url, faulty_proxy(url, mine_the_third) as proxy:
        Sender(open_node(proxy), KEY, patience=0.05).send(PAYMENT)
        assert paid(url) == 5
    assert offers[0] * 1.1 < offers[1] < offers[2] / 1.1


def test_fees_stop_rising_and_the_sender_says_so():
    with anvil("--no-mining") as url, pytest.raises(OperationError, match="six times"):
        Sender(open_node(url), KEY, patience=0.01).send(PAYMENT)


def test_a_transaction_that_the_node_forgot_is_sent_again():
    with anvil("--no-mining") as url:
        pending = Sender(open_node(url), KEY, patience=0.05).submit(PAYMENT)
        rpc(url, "anvil_dropAllTransactions")
        rpc(url, "evm_setAutomine", True)
        pending.wait()
        assert paid(url) == 5


def test_a_sender_queues_behind_a_waiting_transaction_unless_it_takes_over():
    with anvil("--no-mining") as url:
        node = open_node(url)
        first = Sender(node, KEY, patience=0.1).submit(PAYMENT)
        queued = Sender(node, KEY).submit(Call(PAYEE, value=20))
        usurper = Sender(node, KEY, replaces_pending=True).submit(Call(PAYEE, value=100))
        rpc(url, "evm_mine")
        assert usurper.wait().block == queued.wait().block
        with pytest.raises(ReplacedError):
            first.wait()
        assert paid(url) == 120


def test_a_transaction_undone_before_its_confirmations_is_sent_again():
    undone = []

    def reorganise_then_mine(exchange):
        if exchange.method == "eth_blockNumber" and (undone or paid(url)):
            if not undone:
                undone.append(rpc(url, "anvil_reorg", 1, []))
                assert paid(url) == 0
            else:
                rpc(url, "evm_mine")

    with anvil() as url, faulty_proxy(url, reorganise_then_mine) as proxy:
        receipt = Sender(open_node(proxy), KEY, confirmations=3, patience=0.1).send(PAYMENT)
        assert paid(url) == 5
        assert 1 < receipt.block <= open_node(url).head() - 3


def test_a_revert_keeps_its_data_whether_foreseen_or_mined():
    with anvil() as url:
        rpc(url, "anvil_setCode", PAYEE, "0x63deadbeef5f526004601cfd")
        for gas in (None, 50_000):
            with pytest.raises(RevertedError) as raised:
                Sender(open_node(url), KEY).send(Call(PAYEE), gas)
            assert raised.value.data.hex() == "deadbeef"
        assert open_node(url).head() == 1


def test_an_account_without_coins_is_told_so():
    with anvil() as url, pytest.raises(OperationError, match="too little of the chain's coin"):
        Sender(open_node(url), fresh_key()).send(PAYMENT)
