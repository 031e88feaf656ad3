"""A user's life in a standing market, through the client and the commands."""

import json
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import pytest
from eth_account.messages import encode_typed_data
from eth_hash.auto import keccak
from web3 import EthereumTesterProvider, Web3

import edgemarket
from edgemarket import InputError, OperationError
from edgemarket.chain.keys import fresh_key
from edgemarket.chain.sender import Sender
from tests.nodes import faulty_proxy, rpc
from tests.safe import Safe
from tests.stage import address, invoke, key
from tests.standing.town import (
    ALICE,
    BETWEEN,
    BID,
    BOB,
    CAROL,
    EAST,
    OPERATOR,
    PERIOD,
    PROVIDER,
    RELAYER,
    SPLIT,
    TOWN,
    WEST,
    Town,
    changed,
    with_users,
)
from tests.usdc import Usdc


def standing(client):
    return client.status().account.standing


def test_one_bid_is_served_round_after_round_until_its_allowance_is_spent(town):
    made = town.alice.bid(**SPLIT, allowance="35.5", near=WEST)
    assert (made.deposited, made.stations) == (Decimal("35.5"), ["west"])
    for left in (3, 2, 1):
        assert standing(town.alice).rounds_left == left
        assert town.play() == {ALICE: "west"}
    account = town.alice.status().account
    assert (account.allocation_round, account.station_id) == (3, "west")
    assert (account.standing.state, account.standing.rounds_expected) == ("exhausted", 0)

    sent = rpc(town.url, "eth_getTransactionCount", address(OPERATOR), "latest")
    result = town.close().settle()
    assert (result.served, result.is_final, result.transactions) == (0, False, {"settle": []})
    assert rpc(town.url, "eth_getTransactionCount", address(OPERATOR), "latest") == sent

    town.void()
    left = town.alice.cancel().freed
    assert (
        left == town.alice.withdraw().amount == pytest.approx(Decimal("5.5"), abs=Decimal("1e-5"))
    )
    assert town.provider.withdraw().amount == Decimal("35.5") - left
    assert town.operator.withdraw().amount == 0
    assert set(town.audit(scenario=TOWN).checks.values()) == {"passed"}


def test_an_allowance_below_the_budget_still_pays_for_a_round_that_costs_less(town):
    town.alice.bid(**BID | {"budget": 100}, allowance=150, near=WEST)
    assert [bool(town.play()) for _ in range(3)] == [True, True, False]
    first, second, _ = town.audit(scenario=TOWN).rounds[:3]
    assert 150 - first.money.paid < 100
    assert second.money.paid == pytest.approx(first.money.paid, rel=Decimal("0.05"))


def test_without_an_allowance_a_bid_is_for_one_round(town):
    town.alice.bid(**BID, station="west")
    assert (town.play(), town.play()) == ({ALICE: "west"}, {})
    account = town.alice.status().account
    assert (account.standing.state, account.locked, account.allocation_round) == ("ended", 0, 1)
    assert account.free + account.allocation.payment == 65


@pytest.mark.parametrize("form", ["timestamp", "datetime", "text", "duration", "timedelta"])
def test_a_bid_is_not_charged_for_a_round_that_ends_after_its_end_time(town, form):
    end, now = town.market.clock.end_of(3) - 1, town.market.node.now()
    moment = datetime.fromtimestamp(end, UTC)
    until = {"timestamp": end, "datetime": moment, "text": moment.isoformat()}
    until |= {"duration": f"{end - now}s", "timedelta": timedelta(seconds=end - now)}
    assert town.alice.bid(**SPLIT, allowance=100, until=until[form], near=WEST).until == end
    assert standing(town.alice).rounds_left == 2
    if form == "timestamp":
        assert [len(town.play()) for _ in range(3)] == [1, 1, 0]
        assert standing(town.alice).reason.startswith("Round 2 was its last")
        assert town.audit().checks["end_times"] == "passed"


def test_a_cancellation_or_replacement_after_the_close_leaves_that_round_as_it_was(town):
    town.alice.bid(**SPLIT, allowance=100, near=WEST)
    town.bob.bid(**SPLIT, allowance=100, near=WEST)
    town.close()
    assert town.alice.cancel().freed == town.alice.withdraw().amount == 90
    assert town.bob.bid(**SPLIT, allowance=100, near=EAST).deposited == 10
    town.audit()
    assert town.settle().assignment.tolist() == [0, 0]
    assert town.play() == {BOB: "east"}
    assert standing(town.alice).state == "cancelled"
    town.audit(scenario=TOWN)


def test_new_capacities_keep_the_bids_and_new_terms_make_them_lapse(town):
    town.alice.bid(**SPLIT, allowance=100, near=WEST)
    assert town.operator.open(TOWN).transactions == []
    full = changed(rendering_capacity=[0, 3, 3])
    assert (town.operator.open(full).lapsed, town.play(full)) == (0, {})
    town.operator.open(TOWN)
    town.close()
    dearer = changed(table="market", rendering_price_band=(30, 60))
    assert town.provider.open(dearer).lapsed == 1
    assert town.settle().served == 1
    account = town.alice.status().account
    assert (account.standing.state, account.locked) == ("lapsed", 0)
    assert "changed the terms" in town.run(ALICE, "status").stdout
    assert town.play(dearer) == {}
    town.audit()


def test_status_says_why_a_bid_was_unserved(url):
    town = Town(url, changed(rendering_capacity=[0.15, 0.01, 3], rendering_cost=[10, 10, 999]))
    bids = {
        ALICE: ({**SPLIT, "station": "west"}, None),
        BOB: ({"budget": 9.9, "gamma": 0.5, "station": "west"}, "no room left"),
        CAROL: ({**SPLIT, "station": "middle"}, "larger than any station"),
        6: ({**BID, "alpha": 1, "beta": 1, "station": "west"}, "buys nothing"),
        7: (SPLIT, "names no station"),
        8: ({**SPLIT, "station": "east"}, "made a loss"),
    }
    for account, (fields, _) in bids.items():
        town.client(account).bid(**fields, allowance=100)
    assert town.play() == {ALICE: "west"}
    for account, (_, words) in bids.items():
        reason = town.provider.status(address=address(account)).account.reason
        assert words in reason if words else reason is None
    town.void()
    assert "void" in town.alice.status().account.reason


def test_a_bid_is_warned_of_what_would_keep_it_from_being_served(town):
    def warnings(**fields):
        return " ".join(town.alice.bid(**fields, dry_run=True).warnings)

    assert "names none" in warnings(**BID)
    assert "buys nothing" in warnings(**BID | {"alpha": 1, "beta": 1}, near=WEST)
    assert "more than any station" in warnings(budget=900, gamma=0.5, near=WEST)
    assert warnings(**BID, near=WEST).startswith("The stations that a bid names are public")
    printed = town.run(ALICE, "bid", "--budget", 5, "--gamma", 1, "--sign", "/dev/null").stderr
    assert printed.count("Give --near or --station") == 1


def test_near_picks_the_stations_in_reach_and_publishes_no_position(town):
    made = town.alice.bid(**BID, near=BETWEEN, sign=True)
    assert (made.stations, made.message["message"]["stations"]) == (["west", "middle"], [1, 2])
    assert "8.01" not in json.dumps(made.message)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"allowance": 64}, "at least 65"),
        ({"until": "2h"}, "goes with `allowance`"),
        ({"allowance": 99, "until": "1m"}, "Give that time or a later one"),
        ({"allowance": 99, "until": "soon"}, "`until` is not usable"),
        ({"near": (8.0, 50.0)}, "latitude first"),
        ({"near": (95, 0)}, "not on the globe"),
        ({"near": "50,8"}, "a latitude and a longitude"),
        ({"near": WEST, "station": "west"}, "not both"),
        ({"station": ["wets"]}, "closest ids are 'west'"),
        ({"station": [1]}, "a station's id"),
    ],
)
def test_a_bad_limit_is_refused_in_a_sentence(town, fields, words):
    with pytest.raises(InputError, match=words):
        town.alice.bid(**BID, **fields)


def test_an_option_of_the_other_contract_is_refused(town):
    single = edgemarket.deploy(town.url, account=key(PROVIDER))
    single.open(TOWN)
    for step in (
        lambda: single.bid(**BID, allowance=100),
        lambda: single.bid(**BID, near=WEST),
        lambda: single.cancel(sign=True),
        lambda: single.operator(address(BOB)),
        lambda: town.operator.open(TOWN, bidding_seconds=5),
        lambda: town.operator.expire(),
        lambda: town.alice.deposit(1, sign=True),
    ):
        with pytest.raises(InputError) as refused:
            step()
        assert refused.value.code == "not_applicable"


def test_the_provider_replaces_the_operator_who_can_take_nothing(town):
    town.alice.bid(**SPLIT, allowance=100, near=WEST)
    with pytest.raises(OperationError, match="Only the provider"):
        town.operator.operator(address(BOB))
    town.close().run(PROVIDER, "operator", address(CAROL))
    with pytest.raises(OperationError, match="Only the oracle"):
        town.settle()
    assert town.carol.settle(TOWN).served == 1
    assert (town.carol.withdraw().amount, round(town.provider.withdraw().amount)) == (0, 10)


@pytest.mark.parametrize("who", ["key", "Safe"])
def test_a_user_with_only_usdc_deposits_bids_is_served_cancels_and_withdraws(url, who):
    usdc = Usdc(url)
    town, safe = Town(url, token=usdc.address), Safe(url) if who == "Safe" else None
    user = town.client(safe.address if safe else fresh_key())
    usdc.mint(user.account, 100 * 10**6)

    def signed(step, *arguments, **fields):
        if not safe:
            return step(*arguments, **fields, sign=True).message
        message = step(*arguments, **fields, typed_data=True).message
        digest = keccak(b"\x19" + b"".join(encode_typed_data(full_message=message)))
        return message | {"signature": f"0x{safe.signature(digest).hex()}"}

    joining = [signed(user.deposit, 100), signed(user.bid, **SPLIT, allowance=100, near=WEST)]
    assert town.relayer.relay(joining, unsigned=True).placed == 2
    assert town.relayer.relay(joining).placed == 2
    assert town.play() == {user.account: "west"}
    assert town.relayer.relay(signed(user.cancel)).placed == 1
    withdrawal = signed(user.withdraw)
    assert town.relayer.relay(withdrawal).placed == 1

    assert usdc.balance(user.account) == 90 * 10**6
    assert rpc(url, "eth_getBalance", user.account, "latest") == "0x0"
    replayed = town.relayer.relay([*joining, withdrawal])
    assert (replayed.placed, len(replayed.skipped), replayed.transactions) == (0, 3, [])
    assert town.audit().symbol == user.status().units.symbol == "USDC"


def test_a_signed_cancellation_voids_a_bid_that_is_still_with_a_relayer(town):
    town.alice.deposit(100)
    bid = town.alice.bid(**SPLIT, allowance=100, near=WEST, sign=True)
    relayed = town.relayer.relay([town.alice.cancel(sign=True), bid])
    assert (relayed.placed, "revoked" in relayed.skipped[0].reason) == (1, True)


def test_the_commands_play_every_role_and_sign_without_a_node(url, tmp_path):
    file, status, bid, cancellation = (tmp_path / name for name in "abcd")
    edgemarket.save_scenario(TOWN, file)
    options = ("--period", "10m", "--operator", address(OPERATOR), "--account", PROVIDER)
    place = {"rpc": url, "contract": invoke("deploy", *options, rpc=url).stdout.strip()}

    def run(account, *arguments):
        return invoke(*arguments, account=str(account), **place).stdout

    run(OPERATOR, "open", file)
    limits = ("--budget", 10, "--gamma", 0.5, "--allowance", 50, "--until", "2h")
    printed = run(ALICE, "bid", *limits, "--near", *WEST)
    assert "TFLOPS of rendering" in printed
    assert "stands from round 1 until" in printed
    run(BOB, "deposit", 50)
    status.write_text(run(BOB, "status", "--json"))
    invoke(
        "bid", *limits, "--station", "east", "--offline", status, "--sign", bid, account=str(BOB)
    )
    assert "Placed 1 of 1 bids" in run(RELAYER, "relay", bid)

    rpc(url, "evm_increaseTime", PERIOD)
    assert "Round 1 is final" in run(OPERATOR, "settle", "--scenario", file)
    printed = " ".join(run(BOB, "status").split())
    assert "In round 1 station east" in printed
    assert "enough for at least 4 rounds" in printed
    run(BOB, "cancel", "--sign", cancellation)
    assert "Relayed 1 of 1 messages" in run(RELAYER, "relay", cancellation)
    assert "Withdrew 40" in run(BOB, "withdraw")
    assert "Audit passed" in run(BOB, "audit", "--scenario", file)


def test_a_standing_market_runs_on_stock_eth_tester():
    w3 = Web3(EthereumTesterProvider())
    market = edgemarket.deploy(w3, account=w3.eth.accounts[0], period="10m")
    market.open(TOWN)
    wallet = edgemarket.connect(w3, market.address, account=w3.eth.accounts[1])
    wallet.bid(**BID, allowance=200, near=WEST)
    for _ in range(2):
        w3.testing.timeTravel(w3.eth.get_block("latest").timestamp + PERIOD)
        assert market.settle(TOWN).served == 1
    assert wallet.status().account.allocation_round == 2
    assert market.audit().verdict == "passed"


def test_a_spent_bid_stays_exhausted_however_long_no_round_is_settled(town):
    town.alice.bid(**SPLIT, allowance=15, near=WEST)
    town.play()
    town.jump(town.market.clock.close_of(50))
    assert (standing(town.alice).state, standing(town.alice).rounds_left) == ("exhausted", 0)


def test_the_oracle_is_not_blamed_for_an_allowance_that_had_run_out(town):
    town.alice.bid(**SPLIT, allowance=15, near=WEST)
    town.bob.bid(**SPLIT, allowance=100, near=EAST)
    assert [len(town.play()) for _ in range(2)] == [2, 1]
    assert "allowance does not cover" in town.alice.status().account.reason
    assert "allowance had run out" in town.alice.status(round=2).account.reason
    town.alice.bid(**SPLIT, allowance=100, near=WEST)
    assert "allowance had run out" in town.alice.status().account.reason


def test_status_says_what_kept_a_bid_from_being_served_in_a_void_round(url):
    town = Town(url, changed(rendering_capacity=[3, 0.01, 3]))
    town.alice.bid(**SPLIT, allowance=100)
    town.bob.bid(**SPLIT, station="middle")
    town.carol.bid(**BID | {"alpha": 1, "beta": 1}, station="west")
    town.void()
    reasons = [each.status().account.reason for each in (town.alice, town.bob, town.carol)]
    for reason, words in zip(reasons, ("names no", "larger than", "buys nothing"), strict=True):
        assert "void" in reason
        assert words in reason


def test_an_end_time_in_milliseconds_is_not_taken_for_no_end(town):
    with pytest.raises(InputError, match="milliseconds"):
        town.alice.bid(**SPLIT, allowance=100, until=1000 * town.market.clock.end_of(3))


def test_opening_again_supplies_a_listing_that_was_left_out(town):
    moved = changed(radius_km=[2, 2, 2])
    options = {"bidding_seconds": 1, "settlement_seconds": 1, "minimum_budget": None}
    calls = town.market.opening(moved, oracle=address(OPERATOR), **options).calls
    town.market.send(Sender(town.market.node, key(OPERATOR)), calls[-1])
    with pytest.raises(OperationError, match="listing"):
        town.alice.bid(**SPLIT, near=WEST)
    assert len(town.operator.open(moved).transactions) == 1
    town.alice.bid(**SPLIT, near=WEST)
    assert town.play(moved) == {ALICE: "west"}
    town.audit()


@pytest.mark.parametrize("step", ["bid", "cancel", "open", "relay"])
def test_a_step_has_enough_gas_if_the_round_closes_after_its_estimate(town, step):
    town.alice.deposit(500)
    town.alice.bid(**SPLIT, allowance=100, near=WEST)

    crowd = [town.client(fresh_key()) for _ in range(12 * (step == "relay"))]

    def bids():
        return [user.bid(**SPLIT, allowance=20, near=WEST, sign=True).message for user in crowd]

    for user in crowd:
        town.bob.deposit(50, to=user.account)
    if crowd:
        town.relayer.relay(bids())

    def close_first(exchange):
        if exchange.method == "eth_sendRawTransaction":
            town.close()

    with faulty_proxy(town.url, close_first) as url:
        alice, operator = town.client(ALICE, url), town.client(OPERATOR, url)
        steps = {
            "bid": lambda: alice.bid(**SPLIT, allowance=200, near=WEST),
            "cancel": alice.cancel,
            "relay": lambda: alice.relay(bids()),
            "open": lambda: operator.open(changed(rendering_capacity=[4, 4, 4])),
        }
        assert len(steps[step]().transactions) == 1
    assert town.round == 2


def test_a_band_that_the_scenario_leaves_out_stays_as_it_was_first_published(url, caplog):
    bandless = changed(with_users(bob=WEST), "market", rendering_price_band=None)
    bandless = changed(bandless, "users", alpha=[30.123456789123])
    with pytest.raises(edgemarket.InputError, match="no users to work one out"):
        Town(url, changed(table="market", rendering_price_band=None))
    town = Town(url, bandless)
    assert "reveals it" in caplog.text
    town.alice.bid(**SPLIT, allowance=100, near=WEST)

    assert town.operator.open(changed(bandless, rendering_cost=[15, 16, 17])).lapsed == 0
    assert town.operator.open(changed(table="market", rendering_price_band=None)).lapsed == 0
    assert town.operator.open(TOWN).lapsed == 1
