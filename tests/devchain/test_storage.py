import json
import shutil
import sqlite3
import threading
from contextlib import closing, contextmanager, suppress
from http.client import HTTPException
from pathlib import Path

import pytest
from click.testing import CliRunner

from edgemarket import InputError
from edgemarket.cli.main import main
from edgemarket.devchain.node import DevNode
from edgemarket.devchain.storage import Folder
from tests.devchain import support
from tests.devchain.support import ALICE, BOB, Client, chain_process, word
from tests.nodes import rpc

VERSION_1 = Path(__file__).with_name("version-1")


@contextmanager
def opened(path):
    with closing(Folder(path)) as folder:
        yield Client(DevNode(folder).request)


def contents(path):
    return {entry.name: entry.read_bytes() for entry in path.iterdir()}


def test_blocks_state_logs_and_clock_survive_a_restart(tmp_path):
    with opened(tmp_path / "new" / "folder") as chain:
        recorder = chain.deploy(support.RECORDER)
        receipt = chain.send(to=recorder, data=word(5))
        snapshot = chain("evm_snapshot")
        chain.send(to=recorder, data=word(6))
        chain("evm_revert", snapshot)
        chain("evm_increaseTime", 10**6)
        hashes, time = chain.hashes(), chain.time("pending")
    with opened(tmp_path / "new" / "folder") as chain:
        assert chain.hashes() == hashes
        assert chain.time("pending") >= time
        assert chain("eth_getTransactionReceipt", receipt["transactionHash"]) == receipt
        assert chain("eth_getStorageAt", recorder, "0x0") == word(5)
        chain.send(to=recorder, data=word(6))
    with opened(tmp_path / "new" / "folder") as chain:
        assert chain("eth_getStorageAt", recorder, "0x0") == word(6)


def test_every_answered_transaction_survives_kill_9_and_a_second_server_is_refused(tmp_path):
    receipts, enough = [], threading.Event()

    def keep_sending(url):
        with suppress(OSError, HTTPException, json.JSONDecodeError):
            for _ in range(5000):
                sent = rpc(url, "eth_sendTransaction", {"from": ALICE, "to": BOB})
                receipts.append(rpc(url, "eth_getTransactionReceipt", sent))
                if len(receipts) == 20:
                    enough.set()

    with chain_process("--data", tmp_path) as (process, url):
        second = CliRunner().invoke(main, ["chain", "--port", "0", "--data", str(tmp_path)])
        sender = threading.Thread(target=keep_sending, args=(url,))
        sender.start()
        assert enough.wait(60)
        process.kill()
        sender.join()
    assert (second.exit_code, "Another process is using" in second.stderr) == (1, True)

    with chain_process("--data", tmp_path) as (process, url):
        for receipt in receipts:
            assert rpc(url, "eth_getTransactionReceipt", receipt["transactionHash"]) == receipt
        process.terminate()
        assert process.wait(60) == 0


@pytest.mark.parametrize("lost", [1, 3000])
def test_a_torn_last_write_loses_that_block_alone(tmp_path, lost):
    with opened(tmp_path / "live") as chain:
        for _ in range(3):
            chain.send(to=BOB)
        hashes = chain.hashes()
        shutil.copytree(tmp_path / "live", tmp_path / "torn")
    log = tmp_path / "torn" / "chain.sqlite-wal"
    log.write_bytes(log.read_bytes()[:-lost])
    with opened(tmp_path / "torn") as chain:
        assert chain.hashes() == hashes[:-1]
        assert chain.send(to=BOB)["status"] == "0x1"


def test_a_block_that_cannot_be_written_is_refused_and_not_mined(tmp_path):
    with closing(Folder(tmp_path)) as folder:
        chain = Client(DevNode(folder).request)
        folder._db.execute("PRAGMA query_only = ON")
        refusal = chain.error("eth_sendTransaction", {"from": ALICE, "to": BOB})
        assert "Cannot write" in refusal["message"]
        folder._db.execute("PRAGMA query_only = OFF")
        assert chain.send(to=BOB)["blockNumber"] == "0x1"
    with opened(tmp_path) as chain:
        assert chain("eth_getTransactionCount", ALICE) == "0x1"


def test_a_version_1_folder_opens_and_goes_on(tmp_path):
    with opened(shutil.copytree(VERSION_1, tmp_path / "old")) as chain:
        assert (
            chain.hashes()[-1]
            == "0x1aad3765114b59dd29fbf0a41f03f90cdca5f890271f25ad5abcc7e16c4f499b"
        )
        (log,) = chain("eth_getLogs", {"fromBlock": "0x0"})
        assert chain("eth_getStorageAt", log["address"], "0x0") == word(5)
        assert chain.send(to=log["address"], data=word(6))["status"] == "0x1"


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("format.json", b'{"format": "edgemarket chain", "format_version": 2}', "Upgrade"),
        ("format.json", b'{"format": "another", "format_version": 1}', "other files"),
        ("format.json", b"[", "other files"),
        ("chain.sqlite", b"not a database" * 99, "Cannot open"),
    ],
)
def test_a_newer_foreign_or_damaged_folder_is_refused_untouched(tmp_path, name, content, message):
    folder = shutil.copytree(VERSION_1, tmp_path / "old")
    (folder / name).write_bytes(content)
    before = contents(folder)
    result = CliRunner().invoke(main, ["chain", "--port", "0", "--data", str(folder)])
    assert (result.exit_code, message in result.stderr) == (2, True)
    assert contents(folder) == before


def test_a_file_in_place_of_the_folder_is_refused(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="Give a writable folder"):
        Folder(tmp_path / "file" / "inside")


def test_a_folder_of_other_files_is_refused_untouched(tmp_path):
    (tmp_path / "thesis.tex").write_text("years of work")
    with pytest.raises(InputError, match="other files"):
        Folder(tmp_path)
    assert contents(tmp_path) == {"thesis.tex": b"years of work"}


@pytest.mark.parametrize(
    "damage",
    [
        "DELETE FROM blocks WHERE number = 1",
        "DELETE FROM blocks WHERE number = 2",
        "UPDATE blocks SET receipt = (SELECT receipt FROM blocks WHERE number = 1)",
        "UPDATE blocks SET header = x'00' WHERE number = 1",
        "DELETE FROM state",
    ],
)
def test_altered_blocks_are_noticed(tmp_path, damage):
    folder = shutil.copytree(VERSION_1, tmp_path / "old")
    with closing(sqlite3.connect(folder / "chain.sqlite")) as db, db:
        db.execute(damage)
    with pytest.raises(InputError, match="Cannot open the chain"), opened(folder):
        pass


def test_a_released_folder_with_set_balances_clock_moves_and_a_revert_answers_as_it_did(tmp_path):
    """The release wrote this folder and gave these answers. Never regenerate either."""
    stored = Path(__file__).with_name("version-1-controls")
    path = shutil.copytree(stored / "chain", tmp_path / "old")
    with closing(Folder(path)) as folder:
        chain = Client(DevNode(folder, now=lambda: 1_700_000_000).request)
        for line in (stored / "answers.jsonl").read_text().splitlines():
            method, params, expected = json.loads(line)
            answer = chain(method, *params)
            if method == "eth_getBlockByNumber":  # The release left RLP's framing out of the size.
                assert 0 < int(answer.pop("size"), 16) - int(expected.pop("size"), 16) < 16
            assert answer == expected
        assert chain.time("pending") == 1_700_005_050
        snapshot = chain("evm_snapshot")
        chain.send(to=BOB, value="0x5")
        assert chain("evm_revert", snapshot)
        chain.send(to=BOB, value="0x2")
        hashes = chain.hashes()
    with opened(path) as chain:
        assert (chain.hashes(), chain("eth_getBalance", BOB)) == (hashes, "0x3")


def test_a_change_that_cannot_be_written_leaves_no_trace(tmp_path):
    with closing(Folder(tmp_path)) as folder:
        chain = Client(DevNode(folder, now=lambda: 1_700_000_000).request)
        snapshot = chain("evm_snapshot")
        recorder = chain.deploy(support.RECORDER)
        hashes = chain.hashes()
        folder._db.execute("PRAGMA query_only = ON")
        for request in (
            ("eth_sendTransaction", {"from": ALICE, "to": recorder, "data": word(5)}),
            ("anvil_setBalance", ALICE, "0x0"),
            ("evm_increaseTime", 100),
            ("evm_revert", snapshot),
        ):
            assert "Cannot write" in chain.error(*request)["message"]
        assert (chain.hashes(), chain.time("pending")) == (hashes, 1_700_000_000)
        assert chain("eth_getLogs", {"fromBlock": "0x0"}) == []
        folder._db.execute("PRAGMA query_only = OFF")
        chain.send(to=recorder, data=word(5))
    with opened(tmp_path) as chain:
        assert chain("eth_getStorageAt", recorder, "0x0") == word(5)
