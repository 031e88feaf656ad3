"""Users' commands, on both EVMs and in every kind of money."""

from dataclasses import replace

import pytest

from edgemarket import best_responses, save_scenario
from edgemarket.contract.asset import holdings
from edgemarket.devchain.node import DevNode
from edgemarket.devchain.server import serving
from tests.markets import random_market
from tests.nodes import anvil, cast, faulty_proxy, rpc
from tests.stage import (
    ALICE,
    BID,
    BOB,
    ORACLE,
    PREFERENCES,
    PROVIDER,
    Stage,
    address,
    deployed,
    invoke,
    key,
)


@pytest.fixture(scope="module")
def url():
    with anvil() as url:
        yield url


@pytest.fixture
def stage(url, tmp_path):
    return Stage(url, tmp_path).open("--minimum-budget", 2)


def token_stage(url, folder, decimals, *habits):
    token, call = deployed(url, "Token", decimals)
    for account in (ALICE, BOB):
        call("mint", address(account), 1000 * 10**decimals)
    for habit in habits:
        call(*habit)
    return Stage(url, folder, token=token).open()


def play_a_round(stage):
    """Check each party's balance on the way, and return what is left in the contract."""
    assert stage.json(ALICE, "deposit", "20.000001")["free_exact"] == "20.000001"
    assert stage.json(ALICE, *BID)["deposited_exact"] == "44.999999"
    assert stage.json(ALICE, "bid", "--budget", 60, *PREFERENCES)["deposited"] == 0
    stage.run(BOB, *BID)
    assert "65 is free again" in stage.run(BOB, "cancel").stdout
    account = stage.json(ALICE, "status")["account"]
    assert (account["free"], account["locked"], account["bid"]["alpha"]) == (5, 60, 32)
    assert "60 is locked for round 1" in stage.run(ALICE, "withdraw", 6, code=1).stderr

    stage.close().settle()
    ((_, station, *_, paid),) = stage.outcome()[1]
    allocation = stage.json(ALICE, "status")["account"]["allocation"]
    assert allocation["payment_exact"] == stage.market.money(paid) != "0"
    assert f"station {station}: " in stage.run(ALICE, "status").stdout

    payee, unit = f"0x{stage.contract[:1:-1].lower()}", 10**stage.market.decimals
    for account, due in ((ALICE, 65 * unit - paid), (BOB, 65 * unit), (PROVIDER, paid)):
        before = holdings(stage.market, payee)
        stage.run(account, "withdraw", "--to", payee)
        assert holdings(stage.market, payee) - before == due
    assert "Nothing to withdraw" in stage.run(ALICE, "withdraw").stdout
    return holdings(stage.market, stage.contract)


def test_a_round_in_the_native_coin_leaves_nothing_behind_on_anvil(stage):
    assert play_a_round(stage) == 0


def test_a_round_in_the_native_coin_leaves_nothing_behind_on_the_local_chain(tmp_path):
    with serving(DevNode(), 0) as url:
        assert play_a_round(Stage(url, tmp_path).open()) == 0


@pytest.mark.parametrize(("decimals", "answer"), [(6, 0), (18, 0), (6, 1)])
def test_a_round_in_a_token_leaves_nothing_behind(url, tmp_path, decimals, answer):
    assert play_a_round(token_stage(url, tmp_path, decimals, ("setAnswer", answer))) == 0


def test_a_token_that_takes_a_fee_is_refused_in_a_sentence(url, tmp_path):
    stage = token_stage(url, tmp_path, 6, ("setFee", 10))
    assert "delivered 99 of 100" in stage.run(ALICE, "deposit", 100, code=1).stderr
    assert "delivered 198 of 200" in stage.run(ALICE, "deposit", 200, code=1).stderr
    assert "holds 1000 of the market's" in stage.run(ALICE, "deposit", 1001, code=1).stderr
    assert "at most 6 decimals" in stage.run(ALICE, "deposit", "0.0000001", code=2).stderr
    assert holdings(stage.market, address(ALICE)) == 1000 * 10**6


def test_a_recipient_that_refuses_the_coin_loses_nothing(stage):
    party, call = deployed(stage.url, "Party")
    call("setRefuses", True)
    stage.run(ALICE, "deposit", 3)
    assert "Traceback" not in stage.run(ALICE, "withdraw", "--to", party, code=1).stderr
    assert stage.json(ALICE, "withdraw")["amount"] == 3


def test_a_bid_shows_its_purchase_at_both_ends_of_the_band(stage):
    users, head = stage.scenario.users, stage.node.head()
    own = {name: getattr(users, name)[1] for name in ("alpha", "beta", "signal", "interference")}
    options = [f"--{name}={value}" for name, value in own.items()]
    shown = stage.json(None, "bid", "--budget", users.budget[1], *options, "--dry-run")["purchases"]
    rational = replace(stage.scenario, users=replace(users, gamma=()))
    for end, prices in (("lowest", (16, 9)), ("highest", (150, 90))):
        best = best_responses(rational, prices)
        bought = [shown[end][name] for name in ("rendering", "bandwidth", "payment")]
        assert bought == pytest.approx([column[1] for column in best[:3]], abs=1e-6)
    assert stage.node.head() == head
    assert "bandwidth 90.00) you would buy nothing" in stage.run(ALICE, *BID).stdout


@pytest.mark.parametrize(
    ("arguments", "fix"),
    [
        (("bid", "--budget", 1, *PREFERENCES), "takes a --budget from 2 to 1000000000000"),
        (("bid", "--budget", "1e13", *PREFERENCES), "takes a --budget from 2"),
        (("bid", "--budget", "nan", *PREFERENCES), "not a number"),
        ((*BID, "--alpha", "1e13"), "--alpha: 1e+13 is outside what the contract can hold"),
        ((*BID, "--beta", "-1"), "--beta"),
        ((*BID, "--signal", "inf"), "--signal"),
        ((*BID, "--interference", 0), "--interference"),
        ((*BID, "--gamma", "nan"), "from 0 to 1"),
        (("bid", "--budget", 5, "--alpha", 1), "Give --beta, --signal, --interference"),
        ((*BID, "--round", 2), "There is no round 2"),
        ((*BID, "--nonce", 2), "go with --sign"),
        (("deposit", 0), "give more"),
        (("deposit", "1e40"), "outside what the contract can hold"),
        (("withdraw", "--to", "0x12"), "40 hexadecimal digits"),
        (("withdraw", "--to", address(BOB).replace("F", "f", 1)), "fails its checksum"),
        (("status", "--contract", address(BOB)), "There is no market at"),
    ],
)
def test_bad_input_exits_with_2_before_any_transaction(stage, arguments, fix):
    head = stage.node.head()
    assert fix in stage.run(ALICE, *arguments, code=2).stderr
    assert stage.node.head() == head


def test_a_capacity_that_the_contract_cannot_hold_is_named_with_its_file_and_row(stage):
    market, head = random_market(3, 2), stage.node.head()
    stations = replace(market.stations, bandwidth_capacity=[1, 1e11])
    save_scenario(replace(market, stations=stations), stage.file)
    said = stage.run(PROVIDER, "open", stage.file, code=2).stderr
    assert "market.json, stations row 2 (id 'bs-1'), field 'bandwidth_capacity'" in said
    assert "choose units" in said
    assert stage.node.head() == head


def test_refusals_are_sentences(stage):
    def refusal(account, *arguments):
        return stage.run(account, *arguments, code=1).stderr

    assert f"Only the provider, {address(PROVIDER)}," in refusal(BOB, "open", stage.file)
    assert "Round 1 is not over" in refusal(PROVIDER, "open", stage.file)
    assert "has 0 free in the market, not 1.5" in refusal(BOB, "withdraw", 1.5)
    assert "cannot be the token" in refusal(BOB, "deploy", "--token", address(BOB))
    assert "too little of the chain's coin" in refusal(77, "cancel")
    stage.close()
    assert "Round 1 is closed to bids" in refusal(BOB, *BID)


def test_status_needs_no_key_and_follows_the_clock_without_mining(url, tmp_path):
    stage = Stage(url, tmp_path)
    assert "none has been opened" in stage.run(ALICE, "status").stdout
    assert "No round has been opened" in stage.run(ALICE, *BID, code=1).stderr
    state = stage.open().json(None, "status")["round"]
    assert (state["status"], state["oracle"]) == ("bidding", address(ORACLE))
    assert state["rendering_price_band"] == [16, 150]
    assert state["settlement_deadline"] - state["bidding_deadline"] == 3600
    capacities = [station["bandwidth_capacity"] for station in state["stations"]]
    assert capacities == pytest.approx(stage.scenario.stations.bandwidth_capacity)

    head = stage.node.head()
    rpc(url, "evm_increaseTime", 601)
    assert stage.json(None, "status")["round"]["status"] == "settling"
    assert stage.node.head() == head


def test_a_key_comes_from_a_keystore_or_the_environment_and_is_never_shown(stage):
    secret, folder = key(BOB).key.hex(), stage.folder
    cast(
        "wallet", "import", "bob", "-k", folder, "--private-key", secret, "--unsafe-password", "pw"
    )
    (folder / "password").write_text("pw\n")
    keystore = ("--keystore", folder / "bob")
    runs = [
        stage.run(None, "deposit", 1, private_key=secret),
        stage.run(None, "deposit", 2, keystore=str(folder / "bob"), password="pw"),
        stage.run(ALICE, "deposit", 4, *keystore, "--password-file", folder / "password"),
    ]
    assert stage.market.account(address(BOB)).free == 7 * 10**18

    mistakes = {
        "There is no key": stage.run(None, "cancel", code=2),
        "each give a key": stage.run(ALICE, "cancel", private_key=secret, code=2),
        "needs a password": stage.run(None, "cancel", *keystore, code=2),
        "not an account number": stage.run(secret, "cancel", code=2),
        "not an address": stage.run(BOB, "cancel", contract=f"0x{secret}", code=2),
        "would overwrite": stage.run(None, *BID, *keystore, "--sign", keystore[1], code=2),
    }
    assert all(fix in done.stderr for fix, done in mistakes.items())
    assert not any(secret in done.output for done in (*runs, *mistakes.values()))


def test_a_development_account_is_refused_on_any_other_chain():
    def no_accounts(exchange):
        return exchange.method == "eth_accounts" and exchange.answer([])

    with anvil("--chain-id", 1) as url, faulty_proxy(url, no_accounts) as proxy:
        assert "everyone knows" in invoke("deploy", "--account", 0, rpc=proxy, code=2).stderr
