"""Signed bids, from a file or another tool to the ledger."""

import json

import pytest

from tests.markets import random_market
from tests.nodes import anvil, cast
from tests.stage import (
    ALICE,
    BID,
    BOB,
    RELAYER,
    Stage,
    address,
    deployed,
    invoke,
    key,
)


@pytest.fixture
def stage(tmp_path):
    with anvil() as url:
        yield Stage(url, tmp_path).open()


def sign(stage, account, name, *options):
    stage.run(account, *BID, "--sign", stage.folder / name, *options)
    return stage.folder / name


def test_a_bid_signed_with_no_node_is_relayed_for_a_user_without_gas(stage):
    pauper, status = 50, stage.folder / "status.json"
    stage.run(RELAYER, "deposit", 65, "--to", address(pauper))
    status.write_text(stage.run(None, "status", "--json").stdout)
    online = sign(stage, pauper, "online.json")
    invoke(*BID, "--offline", status, "--sign", stage.folder / "offline.json", account=str(pauper))
    assert (stage.folder / "offline.json").read_text() == online.read_text()

    assert stage.json(RELAYER, "relay", online)["placed"] == 1
    assert stage.json(pauper, "status")["account"]["locked"] == 65
    status.write_text(stage.run(pauper, "status", "--json").stdout)
    again = invoke(*BID, "--offline", status, "--sign", online, "--json", account=str(pauper))
    assert json.loads(again.stdout)["nonce"] == 1
    assert "Save one" in invoke(*BID, "--offline", online, "--dry-run", code=2).stderr
    status.write_text(status.read_text().replace(address(pauper), "nobody"))
    assert "Save one" in invoke(*BID, "--offline", status, "--dry-run", code=2).stderr


def test_a_signature_made_by_cast_is_accepted(stage):
    data = stage.folder / "typed.json"
    warned = stage.run(None, *BID, "--bidder", address(ALICE), "--typed-data", data).stderr
    assert "Deposit 65 more" in warned
    stage.run(ALICE, "deposit", 65)
    secret = key(ALICE).key.hex()
    signature = cast("wallet", "sign", "--private-key", secret, "--data", "--from-file", data)
    assert "has no signature" in stage.run(RELAYER, "relay", data, code=2).stderr
    assert stage.json(RELAYER, "relay", data, "--signature", signature)["placed"] == 1
    assert list(stage.history().bids) == [address(ALICE).lower()]


def test_bad_and_front_run_bids_do_not_sink_a_batch(stage):
    good, front_run, cancelled, replaced, forged, poor = range(4, 10)
    files = {n: sign(stage, n, f"{n}.json") for n in range(4, 10)}
    for account in range(4, 9):
        stage.run(account, "deposit", 99)
    stage.run(BOB, "relay", files[front_run])
    stage.run(cancelled, "cancel")
    stage.run(replaced, "bid", "--budget", 7, "--gamma", 1)
    text = files[forged].read_text()
    files[forged].write_text(text.replace('"budget": "65', '"budget": "66'))
    elsewhere = [text.replace(*change) for change in (("31337", "1"), ('"round": 1', '"round": 2'))]
    junk = ['{"message": ' + "[" * 200_000 + "\n", "{cut\n", text.replace('"0x', '"0y')]
    pretty = json.dumps(json.loads(files.pop(good).read_text()), indent=2)
    (stage.folder / "many").write_text("".join([*elsewhere, *junk, pretty]))

    relayed = stage.json(BOB, "relay", *files.values(), stage.folder / "many")
    reasons = {each["bid"].rsplit("/")[-1]: each["reason"] for each in relayed["skipped"]}
    assert (relayed["placed"], len(reasons), len(relayed["transactions"])) == (1, 10, 1)
    assert all("used, revoked" in reasons[f"{n}.json"] for n in (front_run, cancelled, replaced))
    assert "signature is not by" in reasons[f"{forged}.json"]
    assert "has 0 free" in reasons[f"{poor}.json"]
    assert "on chain 1" in reasons["many, bid 1"]
    assert "for round 2" in reasons["many, bid 2"]
    budgets = {bidder: each.bid.budget // 10**18 for bidder, each in stage.history().bids.items()}
    expected = {good: 65, front_run: 65, replaced: 7}
    assert budgets == {address(account).lower(): budget for account, budget in expected.items()}
    assert "No bid was placed" in stage.run(BOB, "relay", files[poor], code=1).stderr


def test_a_contract_wallet_bids_and_one_that_burns_gas_costs_the_relayer_nothing(stage):
    files = []
    for habit in (0, 2):
        wallet, _ = deployed(stage.url, "Wallet", address(ALICE), habit)
        stage.run(ALICE, "deposit", 65, "--to", wallet)
        files.append(sign(stage, ALICE, f"{habit}.json", "--bidder", wallet))
    relayed = stage.json(BOB, "relay", *files)
    assert (relayed["placed"], len(relayed["skipped"])) == (1, 1)
    assert relayed["gas"] < 150_000


def test_relay_splits_what_one_transaction_cannot_carry(tmp_path):
    with anvil("--gas-limit", 6_000_000, "--balance", 10**6) as url:
        stage = Stage(url, tmp_path, random_market(170, 3)).open().fill()
        assert len({each.transaction for each in stage.history().bids.values()}) == 2
        stage.close().settle()
        assert len(stage.outcome()[1]) == 170
