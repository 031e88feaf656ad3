"""Deployment, the clock, the operator, and terms and capacities."""

from eth_hash.auto import keccak

from edgemarket.chain.addresses import ZERO_ADDRESS
from tests.contracts.chain import refused
from tests.contracts.market import AMPLE, ONE
from tests.contracts.standing.encoding import Entry, packed_capacities
from tests.contracts.standing.market import Market, creation_code

DAY = 86_400


def test_a_deployment_needs_usable_addresses_and_a_lead_within_its_period(chain):
    someone = chain.accounts[0]
    good = {"provider": someone, "token": ZERO_ADDRESS, "operator": someone}
    good |= {"period": 30 * DAY, "leadTime": 30 * DAY}

    def deploy(**changes):
        chain.send(someone, None, creation_code(*(good | changes).values()))

    deploy()
    deploy(period=1, leadTime=1)
    for field, value in (
        ("provider", ZERO_ADDRESS),
        ("token", someone),
        ("operator", ZERO_ADDRESS),
    ):
        with refused("UnusableAddress", field=field):
            deploy(**{field: value})
    for field in ("period", "leadTime"):
        for value in (0, 30 * DAY + 1):
            with refused("OutOfRange", field=field, value=value):
                deploy(**{field: value})
    with refused("OutOfRange", field="decimals", value=19):
        deploy(token=chain.mock("Token", 19).address)


def test_rounds_follow_the_clock_without_any_call(market):
    for moment, number in ((market.closes(1) - 1, 1), (market.closes(1), 2)):
        market.chain.jump_to(moment)
        assert market.view("openRound") == number
    market.chain.jump_to(market.closes(2000))
    phases = [market.round(number).phase for number in (0, 1, 1999, 2000, 2001, 2002)]
    assert phases == [0, 4, 4, 2, 1, 0]


def test_only_the_provider_names_the_operator(market, user):
    for sender in (market.operator, user):
        with refused("NotProvider", caller=sender):
            market.send(sender, "setOperator", user)
    for address in (ZERO_ADDRESS, market.address):
        with refused("UnusableAddress", field="operator"):
            market.send(market.provider, "setOperator", address)


def test_the_operator_and_the_provider_publish_and_nobody_else(market, user):
    packed = packed_capacities(market.capacities)
    calls = [
        ("list", bytes(32), b"{}"),
        ("open", market.terms(), packed),
        ("setCapacities", packed),
    ]
    for call in calls:
        market.send(market.operator, *call)
        market.send(market.provider, *call)
        with refused("NotOperator", caller=user):
            market.send(user, *call)


def test_the_operator_can_take_no_money(market, user):
    market.serve(Entry(user, market.enter(user)))
    market.chain.request("anvil_setBalance", market.address, hex(market.wealth(market.address) + 7))
    market.send(market.operator, "skim")

    with refused("InsufficientFunds", available=0):
        market.withdraw(market.operator, 1)
    with refused("NotProvider"):
        market.send(market.operator, "setOperator", market.operator)
    theft = market.abi.call("withdraw", market.operator, 1)
    assert market.send(market.operator, "relay", [theft], 10**5).named("Skipped")
    assert market.money(market.provider) == (market.quote(market.bid()).payment + 7, 0)


def test_terms_are_held_to_their_ranges(market):
    ranges = {
        ("minimum_budget", "minimumBudget"): (1, 10**30),
        ("mu", "mu"): (10**9, 10**27),
        ("min_rendering_price", "minRenderingPrice"): (10**9, None),
        ("max_rendering_price", "maxRenderingPrice"): (16 * ONE, 10**27),
        ("min_bandwidth_price", "minBandwidthPrice"): (10**9, None),
        ("max_bandwidth_price", "maxBandwidthPrice"): (9 * ONE, 10**27),
        ("noise", "noise"): (1, None),
    }
    for (field, name), bounds in ranges.items():
        for bound, step in zip(bounds, (-1, 1), strict=True):
            if bound:
                market.open(**{field: bound})
                with refused("OutOfRange", field=name, value=bound + step):
                    market.open(**{field: bound + step})
    for count in (0, 4097):
        with refused("OutOfRange", field="stationCount", value=count):
            market.open([AMPLE] * count)


def test_capacities_must_be_given_for_exactly_the_stations_of_the_terms(chain):
    market = Market(chain)
    with refused("WrongCapacities"):
        market.set_capacities([])
    with refused("WrongCapacities"):
        market.open(station_count=3)
    market.open()
    for size in (0, 16, 31, 33):
        with refused("WrongCapacities"):
            market.send(market.operator, "setCapacities", bytes(size))


def test_a_listing_is_chained_piece_by_piece(market):
    (piece,) = market.send(market.operator, "list", keccak(b"before"), b"text").named("Listed")
    assert piece["digest"] == keccak(keccak(b"before") + b"text")
    assert (piece["previous"], piece["text"]) == (keccak(b"before"), b"text")


def test_the_digests_fold_every_event_as_the_reference_says(chain):
    market = Market(chain)
    user = market.users[0]
    receipts = [market.deployment, market.open(), market.fund(user, 1000 * ONE)]
    market.close()
    receipts += [
        market.place(user, market.bid(stations=(2, 1))),
        market.set_capacities([AMPLE, (1, 2)]),
        market.cancel(user),
        market.send(market.provider, "setOperator", user),
        market.withdraw(user, 5, market.stranger),
    ]

    bids = funds = bytes(32)
    for receipt in receipts:
        for event, (topics, data) in zip(receipt.events, receipt.logs, strict=True):
            words, data = b"".join(bytes.fromhex(t[2:]) for t in topics), bytes.fromhex(data[2:])
            if event.name in ("Deposited", "Withdrawn"):
                funds = keccak(funds + words[32:] + data)
            else:
                bids = keccak(bids + words.ljust(96, b"\0") + keccak(data))
    assert (market.view("bidDigest"), market.view("fundsDigest")) == (bids, funds)
    opened = bytes.fromhex(receipts[1].logs[0][1][2:])
    assert market.view("termsHash") == keccak((1).to_bytes(32) + opened[32:])
