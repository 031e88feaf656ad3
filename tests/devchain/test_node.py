import json
import random

import pytest
import rlp
from eth.db.trie import make_trie_root_and_nodes
from eth_account import Account
from eth_account.messages import encode_typed_data
from eth_utils import keccak

from edgemarket.chain.connection import open_node
from edgemarket.devchain.node import DevNode
from tests.devchain import support
from tests.devchain.support import ALICE, BOB, Client, deployment, signed, word
from tests.nodes import anvil

START = 1_700_000_000


@pytest.fixture
def clock():
    return [START]


@pytest.fixture
def node(clock):
    return DevNode(now=lambda: clock[0])


@pytest.fixture
def chain(node):
    return Client(node.request)


def test_the_same_transactions_give_the_same_receipts_as_on_anvil(chain):
    def run(request):
        sent = request("eth_sendRawTransaction", signed(to=None, value=0, gas=99999, data=code))
        while not (made := request("eth_getTransactionReceipt", sent)):
            pass
        to = bytes.fromhex(made["contractAddress"][2:])
        call = {"to": to, "gas": 90000, "data": word(5)}
        raws = [
            signed(nonce=1, **call),
            signed(nonce=2, gasPrice=10**10, **call),
            signed(nonce=3, gasPrice=10**10, chainId=None, **call),
            signed(
                nonce=4,
                gasPrice=10**10,
                accessList=[{"address": made["contractAddress"], "storageKeys": [word(0)]}],
                **call,
            ),
            signed(nonce=5, **call | {"gas": 22000}),
        ]
        seen = [request("eth_accounts"), made]
        for raw in raws:
            sent = request("eth_sendRawTransaction", raw)
            while not (receipt := request("eth_getTransactionReceipt", sent)):
                pass
            seen += [receipt, request("eth_getTransactionByHash", sent)]
        return [*seen, request("eth_getLogs", {"fromBlock": "0x0"})]

    def comparable(value):
        if isinstance(value, list):
            return [comparable(each) for each in value]
        if not isinstance(value, dict):
            return value
        own = ("blockHash", "blockTimestamp", "blobGasPrice", "effectiveGasPrice", "gasPrice")
        return {k: comparable(v) for k, v in value.items() if k not in own and v is not None}

    code = deployment(support.RECORDER)
    with anvil("--hardfork", "prague") as url:
        assert comparable(run(chain)) == comparable(run(open_node(url).request))


def test_a_header_commits_to_its_transaction_as_a_full_trie_does(node, chain):
    evm = node._backend.chain
    for raw in (signed(), signed(nonce=1, gasPrice=10**10)):
        chain("eth_sendRawTransaction", raw)
        block = evm.get_block_by_header(evm.get_canonical_head())
        parts = (block.transactions, block.get_receipts(evm.chaindb))
        roots = [make_trie_root_and_nodes(part)[0] for part in parts]
        assert [each.encode().hex() for each in block.transactions] == [raw[2:]]
        assert [block.header.transaction_root, block.header.receipt_root] == roots
        assert chain.hashes()[-1] == "0x" + keccak(rlp.encode(block.header)).hex()


def test_a_sender_pays_exactly_the_value_and_the_fee_in_its_receipt(chain):
    before = int(chain("eth_getBalance", ALICE), 16)
    receipt = chain.send(to=BOB, value="0x7")
    fee = int(receipt["gasUsed"], 16) * int(receipt["effectiveGasPrice"], 16)
    assert before - int(chain("eth_getBalance", ALICE, "latest"), 16) == 7 + fee
    assert int(chain("eth_getBalance", ALICE, "0x0"), 16) == before


@pytest.mark.parametrize("method", ["eth_call", "eth_estimateGas", "eth_sendTransaction"])
def test_a_revert_is_error_3_with_its_data(chain, method):
    call = {"from": ALICE, "to": chain.deploy(support.REVERTER), "data": "0xdeadbeef"}
    error = chain.error(method, call)
    assert (error["code"], error["data"]) == (3, "0xdeadbeef")


def test_a_call_runs_from_any_sender_or_none_and_leaves_no_trace(chain):
    mirror, recorder = chain.deploy(support.CALLER), chain.deploy(support.RECORDER)
    stranger = "0x" + "ab" * 20
    assert chain("eth_call", {"to": mirror, "from": stranger}, "latest") == word(stranger)
    assert chain("eth_call", {"to": mirror}) == word(0)
    chain("eth_call", {"to": recorder, "input": word(9)})
    assert chain("eth_getStorageAt", recorder, "0x0") == word(0)


@pytest.mark.parametrize("code", [support.RECORDER, support.FORWARDER, support.FUSSY])
def test_an_estimate_is_enough_and_near_the_least(chain, code):
    call = {"data": word(chain.deploy(support.RECORDER)), "to": chain.deploy(code)}
    gas = int(chain("eth_estimateGas", call), 16)
    assert chain.send(**call, gas=hex(gas - max(gas // 50, 2400) - 1000))["status"] == "0x0"
    assert chain.send(**call, gas=hex(gas))["status"] == "0x1"


def test_a_plain_transfer_is_estimated_exactly(chain):
    assert chain("eth_estimateGas", {"from": ALICE, "to": BOB, "value": "0x1"}) == hex(21000)


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({"gas": 2**24 + 1}, "gas limit too high"),
        ({"gas": 20999}, "intrinsic gas too low"),
        ({"gas": 37000, "data": b"\xff" * 1000}, "intrinsic gas too low"),
        ({"nonce": 0}, "nonce too low"),
        ({"nonce": 2}, "nonce too high"),
        ({"chainId": 1}, "invalid chain id"),
        ({"value": 10**30}, "insufficient funds"),
        ({"maxFeePerGas": 5}, "less than block base fee"),
    ],
)
def test_an_invalid_transaction_is_refused_in_a_nodes_words(chain, fields, reason):
    chain("eth_sendRawTransaction", signed(gas=2**24))
    error = chain.error("eth_sendRawTransaction", signed(**{"nonce": 1} | fields))
    assert reason in error["message"]
    assert chain("eth_blockNumber") == "0x1"


def test_logs_are_filtered_by_address_topics_and_blocks(chain):
    first, second = chain.deploy(support.RECORDER), chain.deploy(support.RECORDER)
    receipts = [chain.send(to=to, data=word(n)) for n, to in enumerate([first, second, first])]

    def found(**query):
        return [int(log["topics"][0], 16) for log in chain("eth_getLogs", query)]

    assert found() == [2]
    assert found(fromBlock="earliest", toBlock="0xffff", address=first) == [0, 2]
    assert found(fromBlock="0x0", toBlock="0x4", address=[first, second]) == [0, 1]
    assert found(fromBlock="0x0", topics=[[word(0), word(2)], word(ALICE)]) == [0, 2]
    assert found(fromBlock="0x0", topics=[None, word(BOB)]) == []
    assert found(fromBlock="0x0", topics=[None, None, word(1)]) == []
    assert found(blockHash=receipts[1]["blockHash"]) == [1]
    assert chain("eth_getBlockReceipts", receipts[1]["blockHash"]) == [receipts[1]]


def test_fee_history_ends_with_the_next_blocks_base_fee(chain):
    chain("eth_sendRawTransaction", signed())
    history = chain("eth_feeHistory", "0x5", "latest", [25, 75])
    chain("evm_mine")
    fees = [chain("eth_getBlockByNumber", hex(n), False)["baseFeePerGas"] for n in range(3)]
    assert (history["oldestBlock"], history["baseFeePerGas"]) == ("0x0", fees)
    assert history["reward"] == [["0x0", "0x0"], ["0x5", "0x5"]]


def test_typed_data_is_signed_by_an_unlocked_account_only(chain):
    typed = {
        "types": {
            "EIP712Domain": [{"name": "chainId", "type": "uint256"}],
            "Note": [{"name": "text", "type": "string"}],
        },
        "primaryType": "Note",
        "domain": {"chainId": 31337},
        "message": {"text": "hello"},
    }
    signature = chain("eth_signTypedData_v4", BOB, json.dumps(typed))
    signer = Account.recover_message(encode_typed_data(full_message=typed), signature=signature)
    assert signer.lower() == BOB
    assert "unknown account" in chain.error("eth_signTypedData_v4", word(1)[:42], typed)["message"]


def test_transactions_do_not_push_the_clock_but_time_does(node, chain, clock):
    teller = chain.deploy(support.CLOCK)
    for _ in range(5):
        chain.send(to=BOB)
    node.tick()
    assert (chain.time(), chain("eth_blockNumber")) == (START, "0x6")
    clock[0] += 40
    assert chain("eth_call", {"to": teller}, "pending") == word(START + 40)
    node.tick()
    assert (chain.time(), chain("eth_blockNumber")) == (START + 40, "0x7")


def test_the_clock_can_be_moved_forward_but_never_goes_back(node, chain, clock):
    chain("evm_increaseTime", 100)
    chain("evm_mine")
    assert chain.time() == START + 100
    chain("evm_setNextBlockTimestamp", START + 500)
    clock[0] += 9
    node.tick()
    chain.send(to=BOB)
    assert chain.time() == START + 500
    clock[0] += 2
    assert chain.time("pending") == START + 502
    clock[0] -= 1000
    assert chain.time("pending") == START + 500
    assert chain.error("evm_mine", START)["code"] == -32602


def test_reverting_to_a_snapshot_forgets_later_blocks_and_their_clock(chain):
    snapshot = chain("evm_snapshot")
    chain("evm_increaseTime", 100)
    sent = chain("eth_sendRawTransaction", signed())
    assert chain("evm_revert", snapshot)
    assert chain("eth_getTransactionReceipt", sent) is None
    assert chain.time("pending") == START
    assert chain("eth_sendRawTransaction", signed()) == sent
    assert not chain("evm_revert", snapshot)


def test_a_balance_can_be_set_without_changing_history(chain):
    stranger = "0x" + "ab" * 20
    chain("anvil_setBalance", stranger, "0x64")
    assert [chain("eth_getBalance", stranger, n) for n in ("0x0", "latest")] == ["0x0", "0x64"]


def test_no_wrong_parameter_escapes_as_an_exception(node):
    wrong = [None, -1, 2**300, 1.5, True, "", "0x", "0xzz", "0x00", "0x02c0", ALICE, word(1), [[]]]
    wrong += [{"blockHash": 1}, {"to": 1}, {"topics": [1]}, {"from": ALICE, "value": 2**255}]
    wrong += [{"from": ALICE, "gas": 2**200, "nonce": 2**200}, {"data": "0x" + "00" * 50000}]
    for method in (*node._methods, "eth_nothing"):
        for first in wrong:
            for params in ([first], [ALICE, first], [first, first, first], [1, "latest", first]):
                reply = json.loads(json.dumps(node.request(method, params)))
                assert list(reply) in (["result"], ["error"])


def test_a_reverted_block_stays_gone_when_another_takes_its_number(chain):
    snapshot = chain("evm_snapshot")
    gone = [chain.send(to=BOB) for _ in range(3)]
    chain("evm_revert", snapshot)
    kept = chain.send(to=BOB, value="0x1")
    chain("evm_mine")
    for receipt in gone:
        assert chain("eth_getTransactionReceipt", receipt["transactionHash"]) is None
        assert chain("eth_getTransactionByHash", receipt["transactionHash"]) is None
        assert chain("eth_getBlockByHash", receipt["blockHash"], False) is None
    block = chain("eth_getBlockByHash", kept["blockHash"], False)
    assert (block["number"], chain("eth_blockNumber")) == ("0x1", "0x2")
    assert chain("eth_getBlockByHash", block["stateRoot"], False) is None


def test_the_log_index_agrees_with_a_scan_of_the_receipts_across_reverts(chain):
    rng = random.Random(1)
    recorders = [chain.deploy(support.RECORDER) for _ in range(2)]
    for step in range(12):
        snapshot = chain("evm_snapshot")
        for _ in range(2):
            sender = {"from": rng.choice([ALICE, BOB])}
            chain.send(to=rng.choice(recorders), data=word(rng.randrange(3)), **sender)
        chain(*(("evm_revert", snapshot) if step % 3 == 1 else ("evm_mine",)))
    blocks = [chain("eth_getBlockReceipts", each) for each in chain.hashes()]
    fields = [recorders, [word(n) for n in range(4)], [word(ALICE), word(BOB)]]
    for _ in range(200):
        first, last = sorted(rng.choices(range(len(blocks)), k=2))
        wanted = [rng.sample(values, rng.randrange(3)) for values in fields]
        expected = [
            log
            for receipts in blocks[first : last + 1]
            for receipt in receipts
            for log in receipt["logs"]
            if all(
                value in values or not values
                for value, values in zip([log["address"], *log["topics"]], wanted, strict=True)
            )
        ]
        query = {"fromBlock": first, "toBlock": last, "address": wanted[0], "topics": wanted[1:]}
        assert chain("eth_getLogs", query) == expected


def test_polling_reads_no_more_of_the_database_as_the_chain_grows(node, chain, monkeypatch):
    recorder = chain.deploy(support.RECORDER)
    sent = chain.send(to=recorder, data=word(1))["transactionHash"]
    database, reads = type(node._backend._db), []
    read = database.__getitem__
    monkeypatch.setattr(database, "__getitem__", lambda db, key: reads.append(key) or read(db, key))

    def reads_after(blocks):
        for _ in range(blocks):
            chain("evm_mine")
        reads.clear()
        assert chain("eth_getTransactionReceipt", sent)
        assert chain("eth_getTransactionByHash", sent)
        assert chain("eth_getLogs", {"fromBlock": "0x0"})
        chain("eth_call", {"to": recorder})
        return len(reads)

    early = reads_after(1)
    assert 0 < reads_after(50) <= early
