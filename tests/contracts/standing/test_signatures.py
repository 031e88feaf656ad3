"""Signed bids, cancellations and withdrawals, alone and in relayed batches."""

import pytest
from coincurve.utils import GROUP_ORDER_INT

from edgemarket.chain.addresses import ZERO_ADDRESS
from tests.contracts.chain import RefusedError, refused
from tests.contracts.market import ONE, signer
from tests.contracts.standing.encoding import typed_digest
from tests.contracts.standing.market import GAS_EACH, NEVER, Market, Signer, skipped

HONEST, COSTLY, BURNS_GAS, RETURNS_BOMB, REVERTS_WITH_APPROVAL, ANSWERS_SHORT, WRITES = range(7)


@pytest.fixture
def alice(market):
    who = Signer(0)
    market.fund(who.address, 1000 * ONE)
    market.chain.request("anvil_setBalance", who.address, hex(ONE))
    return who


def wallet(market, habit):
    who = Signer(1, market.chain.mock("Wallet", signer(1)[1], habit).address)
    market.fund(who.address, 1000 * ONE)
    return who


def test_a_batch_carries_out_each_message_and_logs_its_digest(either_chain):
    market, alice = Market(either_chain), Signer("on either chain")
    market.open()
    bid = market.bid(stations=(2, 1), gamma=ONE // 3, irrational=True)
    market.fund(alice.address, bid.allowance)
    receipt = market.relay(
        market.signed_bid(alice, bid),
        market.signed_withdrawal(alice, 1),
        market.signed_cancellation(alice, 100),
        market.signed_withdrawal(alice, bid.allowance),
    )

    messages = [
        ("SignedBid", alice.address, *bid, 0, NEVER),
        ("Cancellation", alice.address, 100),
        ("Withdrawal", alice.address, alice.address, bid.allowance, 0, NEVER),
    ]
    digests = [typed_digest(market.domain, *message) for message in messages]
    assert [event["digest"] for event in receipt.named("Executed")] == digests
    assert skipped(receipt) == {1: "InsufficientFunds"}
    assert market.account(alice.address) == (0, 0, 0, 0, 101, 1)
    assert market.wealth(alice.address) == bid.allowance


def test_a_signature_covers_every_word_of_its_call(market, alice):
    calls = [
        market.signed_bid(alice, market.bid(stations=(2,)), 2),
        market.signed_cancellation(alice, 2),
        market.signed_withdrawal(alice, 10, 2),
    ]
    # The other words are offsets, lengths and the signature itself.
    signed_words = [(0, 2, 3, *range(5, 15), 17), (0, 1), (0, 1, 2, 3, 4)]
    for call, words in zip(calls, signed_words, strict=True):
        for place in (4 + 32 * word + 31 for word in words):
            with refused("BadSignature"):
                market.submit(call[:place] + bytes([call[place] ^ 1]) + call[place + 1 :])


@pytest.mark.parametrize(
    "change", [{"chainId": 1}, {"verifyingContract": "0x" + "12" * 20}, {"version": "1"}]
)
def test_a_signature_for_another_chain_contract_or_version_is_refused(market, alice, change):
    market.domain |= change
    calls = [
        market.signed_bid(alice, market.bid()),
        market.signed_cancellation(alice),
        market.signed_withdrawal(alice, 1),
    ]
    assert skipped(market.relay(*calls)) == dict.fromkeys(range(3), "BadSignature")


def test_a_mirrored_or_empty_signature_is_refused(market, alice):
    good = alice.sign(typed_digest(market.domain, "Cancellation", alice.address, 0))
    mirrored = (GROUP_ORDER_INT - int.from_bytes(good[32:64])).to_bytes(32)
    forgeries = [
        (alice.address, good[:32] + mirrored + bytes([55 - good[64]])),
        (alice.address, b""),
        (ZERO_ADDRESS, bytes(65)),
    ]
    for bidder, forged in forgeries:
        with refused("BadSignature", bidder=bidder):
            market.send(market.stranger, "cancelSignedBid", bidder, 0, forged)


def test_a_signature_is_good_until_the_end_of_its_deadline(market, alice):
    now = market.chain.now()
    for sign, what in ((market.signed_bid, market.bid()), (market.signed_withdrawal, 1)):
        with refused("SignatureExpired", deadline=now - 1):
            market.submit(sign(alice, what, deadline=now - 1))
        market.submit(sign(alice, what, deadline=now))


def test_a_nonce_is_good_from_the_next_to_99_above_and_voids_the_lower_ones(market, alice):
    nonces = (100, 0, 2, 1, 2, 103, 102, 103)
    for sign, what in ((market.signed_bid, market.bid()), (market.signed_withdrawal, 1)):
        receipt = market.relay(*(sign(alice, what, nonce) for nonce in nonces))
        assert skipped(receipt) == dict.fromkeys((0, 3, 4, 5), "WrongNonce")
    assert market.account(alice.address)[4:] == (104, 104)


@pytest.mark.parametrize("how", ["signed", "own"])
def test_no_replayed_or_delayed_signature_revives_a_cancelled_bid(market, alice, how):
    placed, *delayed = (market.signed_bid(alice, market.bid(), nonce) for nonce in (0, 1, 100))
    market.submit(placed)
    if how == "signed":
        market.submit(market.signed_cancellation(alice, 100))
    else:
        market.cancel(alice.address)

    for _ in range(2):
        assert skipped(market.relay(placed, *delayed)) == dict.fromkeys(range(3), "WrongNonce")
        market.close()
    assert market.money(alice.address) == (1000 * ONE, 0)


@pytest.mark.parametrize("order", [1, -1])
def test_a_cancellation_wins_whether_it_is_mined_before_or_after_the_bid(market, alice, order):
    market.relay(
        *[market.signed_bid(alice, market.bid()), market.signed_cancellation(alice)][::order]
    )
    assert market.money(alice.address) == (1000 * ONE, 0)


def test_an_own_cancellation_voids_a_bid_signed_to_follow_a_withheld_message(market, alice):
    withheld, following = (market.signed_bid(alice, market.bid(), nonce) for nonce in (99, 100))
    market.cancel(alice.address)
    assert skipped(market.relay(withheld, following)) == {0: "WrongNonce", 1: "WrongNonce"}


def test_an_own_bid_voids_signed_bids_and_cancellations(market, alice):
    calls = [market.signed_bid(alice, market.bid(40), 99), market.signed_cancellation(alice, 99)]
    market.place(alice.address, market.bid())
    assert skipped(market.relay(*calls)) == {0: "WrongNonce", 1: "WrongNonce"}


def test_a_replayed_cancellation_does_not_end_a_later_bid(market, alice):
    cancellation = market.signed_cancellation(alice)
    receipt = market.relay(cancellation, market.signed_bid(alice, market.bid(), 100), cancellation)
    assert skipped(receipt) == {2: "WrongNonce"}


def test_a_delayed_bid_does_not_accept_later_terms(market, alice):
    delayed = market.signed_bid(alice, market.bid())
    market.open()
    with refused("WrongTerms"):
        market.submit(delayed)


def test_a_withdrawal_is_never_repeated_and_an_own_one_voids_the_signed(market, alice):
    recipient = signer("recipient")[1]
    before = market.wealth(recipient)
    first, delayed = (market.signed_withdrawal(alice, 10, n, recipient=recipient) for n in (0, 100))
    assert skipped(market.relay(first, first)) == {1: "WrongNonce"}
    market.withdraw(alice.address, 0)
    assert skipped(market.relay(first, delayed)) == {0: "WrongNonce", 1: "WrongNonce"}
    assert market.wealth(recipient) == before + 10


def test_a_signed_withdrawal_takes_what_an_ended_bid_has_left(market, alice):
    market.place(alice.address, market.bid(until=0))
    market.serve()
    market.submit(market.signed_withdrawal(alice, 1000 * ONE))


def test_a_contract_wallet_acts_on_its_owners_signature_only(market):
    honest = wallet(market, HONEST)
    impostor = Signer(2, honest.address)
    calls = [market.signed_bid(who, market.bid()) for who in (impostor, honest)]
    assert skipped(market.relay(*calls)) == {0: "BadSignature"}


def test_an_account_delegated_by_eip_7702_still_signs_with_its_key(market):
    delegated = Signer(7702)
    code = "0xef0100" + wallet(market, BURNS_GAS).address[2:]
    market.chain.request("anvil_setCode", delegated.address, code)
    assert not skipped(market.relay(market.signed_cancellation(delegated)))


@pytest.mark.parametrize(
    "habit", [BURNS_GAS, RETURNS_BOMB, REVERTS_WITH_APPROVAL, ANSWERS_SHORT, WRITES]
)
def test_a_faulty_wallet_costs_the_batch_no_more_than_one_calls_gas(market, alice, habit):
    calls = [market.signed_bid(who, market.bid()) for who in (wallet(market, habit), alice)]
    receipt = market.relay(*calls)
    assert skipped(receipt) == {0: "BadSignature"}
    assert receipt.gas < GAS_EACH + 200_000


def test_no_gas_limit_gets_a_good_call_skipped(market):
    call = market.signed_bid(wallet(market, COSTLY), market.bid())
    for gas in (100_000, 500_000, 630_000):
        with refused("BatchOutOfGas", index=0):
            market.relay(call, gas_each=600_000, gas=gas)
    data = "0x" + market.abi.call("relay", [call], 600_000).hex()
    estimate = market.chain.request("eth_estimateGas", {"to": market.address, "data": data})
    assert market.relay(call, gas_each=600_000, gas=int(estimate, 16)).named("BidPlaced")


@pytest.mark.parametrize(
    ("code", "reason_size"),
    [("0xfe", 0), ("0x5f5ffd", 0), ("0x61ffff5ffd", 256)],
    ids=["burns its gas", "reverts", "reverts with 64 kB"],
)
def test_a_hostile_recipient_is_skipped_at_a_bounded_cost(market, alice, code, reason_size):
    recipient = signer("hostile")[1]
    market.chain.request("anvil_setCode", recipient, code)
    calls = [market.signed_withdrawal(alice, 5, recipient=to) for to in (recipient, None)]
    receipt = market.relay(*calls)
    (skip,) = receipt.named("Skipped")
    assert skip["index"] == 0
    assert len(skip["reason"]) == (reason_size or len(market.abi.call("FailedCall")))
    assert receipt.gas < GAS_EACH + 150_000
    assert market.account(alice.address).free == 1000 * ONE - 5


def test_a_recipient_cannot_add_skipped_events_to_a_batch(market, alice, user):
    party = market.chain.mock("Party")
    party.send(user, "prime", market.address, market.abi.call("relay", [b"junk"], 10_000))
    assert not skipped(market.relay(market.signed_withdrawal(alice, 5, recipient=party.address)))
    assert RefusedError(party.view("outcome")).name == "ReentrancyGuardReentrantCall"


def test_a_contract_can_send_two_batches_in_one_transaction(market, user):
    party = market.chain.mock("Party")
    batch = market.abi.call("relay", [market.abi.call("cancelBid")], 10**5)
    party.send(user, "executeTwice", market.address, batch)
    assert market.account(party.address).nonce == 2 * 2**16


def test_a_batch_gives_its_sender_no_power_that_it_lacks(market):
    market.close()
    calls = [
        market.abi.call("settle", *market.settlement().values()),
        market.abi.call("setOperator", market.stranger),
        b"",
    ]
    assert skipped(market.relay(*calls)) == {0: "NotOperator", 1: "NotProvider", 2: None}
