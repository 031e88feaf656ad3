"""Signed bids: who may sign, where a signature is good, and what a bad one costs the batch."""

import json

import pytest
from coincurve.utils import GROUP_ORDER_INT

from edgemarket.chain.addresses import ZERO_ADDRESS
from edgemarket.contract.single_round.version import (
    EDGE_MARKET,
)
from tests.contracts.chain import refused
from tests.contracts.market import ONE, Market, signature, signer
from tests.contracts.structs import SignedBid
from tests.nodes import cast

HONEST, COSTLY, BURNS_GAS, RETURNS_BOMB, REVERTS_WITH_APPROVAL, ANSWERS_SHORT, WRITES = range(7)
KEY, BIDDER = signer(0)


@pytest.fixture
def market(market):
    market.fund(BIDDER, 100 * ONE)
    market.chain.request("anvil_setBalance", BIDDER, hex(ONE))
    return market


def outcomes(receipt):
    """For each entry of a batch, "placed" or the name of the error that it was skipped for."""
    return [
        "placed"
        if event.name == "BidPlaced"
        else EDGE_MARKET.abi.error(event.fields["reason"]).name
        for event in receipt.events
    ]


def from_wallet(market, habit, key=KEY):
    wallet = market.chain.mock("Wallet", BIDDER, habit).address
    market.fund(wallet, 100 * ONE)
    digest = market.message(wallet, market.bid()).digest()
    return SignedBid(wallet, 0, market.bid(), signature(key, digest))


def test_a_relayed_bid_is_settled_like_any_other(either_chain):
    market = Market(either_chain)
    market.open()
    market.fund(BIDDER, 100 * ONE)
    assert market.view("refusalOf", 1, market.signed(0)) == b""
    assert outcomes(market.relay(market.signed(0))) == ["placed"]
    market.close()
    market.settle(market.served(BIDDER, market.bid()))
    market.finalise()
    assert market.account(BIDDER).free == 100 * ONE - market.quote(market.bid()).payment


def test_bad_and_front_run_bids_are_skipped_with_reasons_and_the_rest_placed(market):
    market.fund(signer(1)[1], 100 * ONE)
    market.relay(market.signed(0))
    batch = [
        market.signed(0),
        market.signed(2),
        market.signed(1, market.bid(alpha=2**256 - 1)),
        market.signed(1, nonce=2**256 - 1),
        market.signed(1)._replace(signature=b""),
        market.signed(1),
        market.signed(1),
    ]
    forecast = [market.view("refusalOf", 1, signed) for signed in batch[:5]]

    receipt = market.relay(*batch)

    skipped = ["WrongNonce", "InsufficientFunds", "OutOfRange", "WrongNonce", "BadSignature"]
    assert outcomes(receipt) == [*skipped, "placed", "WrongNonce"]
    assert [event["index"] for event in receipt.named("BidSkipped")] == [0, 1, 2, 3, 4, 6]
    assert [event["reason"] for event in receipt.named("BidSkipped")[:5]] == forecast
    assert market.round().bid_count == 2


def test_a_signature_is_worthless_for_any_other_chain_contract_round_bidder_or_nonce(market):
    other = Market(market.chain).address
    changes = [{"chain_id": 1}, {"contract": other}, {"round": 2}, {"bidder": signer(1)[1]}]
    batch = [market.signed(0, **change) for change in changes]
    batch += [market.signed(0)._replace(nonce=1), market.signed(0)._replace(bid=market.bid(66))]
    batch += [market.signed(1, bidder=BIDDER)._replace(bidder=BIDDER)]
    assert outcomes(market.relay(*batch)) == ["BadSignature"] * 7


def test_a_signature_dies_with_its_round_and_nonces_start_again(market):
    old = market.signed(0)
    market.relay(old)
    market.abandon()
    market.open()
    assert outcomes(market.relay(old, market.signed(0))) == ["BadSignature", "placed"]


def test_a_signed_replacement_voids_lower_nonces_whether_or_not_they_were_relayed(market):
    batch = [market.signed(0, market.bid(50 + nonce), nonce) for nonce in (0, 2, 1, 0)]
    assert outcomes(market.relay(*batch)) == ["placed", "placed", "WrongNonce", "WrongNonce"]
    assert market.account(BIDDER).locked == 52 * ONE


@pytest.mark.parametrize("action", ["cancelBid", "placeBid"])
def test_a_bidders_own_call_voids_every_signature_that_was_good(market, action):
    unrelayed = [market.signed(0, nonce=nonce) for nonce in (0, 1, 99)]
    assert [market.view("refusalOf", 1, signed) for signed in unrelayed] == [b""] * 3
    assert outcomes(market.relay(market.signed(0, nonce=100))) == ["WrongNonce"]

    market.send(BIDDER, action, 1, *([market.bid(30)] if action == "placeBid" else []))

    assert outcomes(market.relay(*unrelayed)) == ["WrongNonce"] * 3
    fresh = market.signed(0, nonce=market.account(BIDDER).nonce)
    assert outcomes(market.relay(fresh)) == ["placed"]


def test_the_mirror_image_of_a_signature_is_refused(market):
    good = market.signed(0)
    mirrored = (GROUP_ORDER_INT - int.from_bytes(good.signature[32:64])).to_bytes(32)
    forged = good.signature[:32] + mirrored + bytes([55 - good.signature[64]])
    assert outcomes(market.relay(good._replace(signature=forged))) == ["BadSignature"]


def test_nobody_signs_for_the_zero_address(market):
    nobody = SignedBid(ZERO_ADDRESS, 0, market.bid(), bytes(65))
    assert outcomes(market.relay(nobody)) == ["InsufficientFunds"]


def test_a_signature_made_by_cast_is_accepted(market):
    bid = market.bid(alpha=32 * ONE + 1, gamma=ONE // 3, irrational=True)
    document = json.dumps(market.message(BIDDER, bid).to_dict())
    signed = cast("wallet", "sign", "--private-key", KEY.to_hex(), "--data", document)
    receipt = market.relay(SignedBid(BIDDER, 0, bid, bytes.fromhex(signed[2:])))
    assert outcomes(receipt) == ["placed"]


def test_a_contract_wallet_bids_with_its_owners_signature_only(market):
    batch = [from_wallet(market, HONEST), from_wallet(market, HONEST, signer(1)[0])]
    assert outcomes(market.relay(*batch)) == ["placed", "BadSignature"]


@pytest.mark.parametrize(
    "habit", [BURNS_GAS, RETURNS_BOMB, REVERTS_WITH_APPROVAL, ANSWERS_SHORT, WRITES]
)
def test_a_faulty_wallet_costs_the_batch_no_more_than_its_allowance(market, habit):
    receipt = market.relay(from_wallet(market, habit), market.signed(0))
    assert outcomes(receipt) == ["BadSignature", "placed"]
    assert receipt.gas < 400_000 + 120_000


def test_no_gas_limit_gets_a_good_wallet_skipped(market):
    signed = from_wallet(market, COSTLY)
    call = {"to": market.address, "data": "0x" + EDGE_MARKET.abi.call("relay", 1, [signed]).hex()}
    for gas in (100_000, 300_000, 420_000):
        with refused("TooLittleGas", wallet=signed.bidder):
            market.relay(signed, gas=gas)
    estimate = int(market.chain.request("eth_estimateGas", call), 16)
    assert outcomes(market.relay(signed, gas=estimate)) == ["placed"]


def test_a_bad_signature_of_a_plain_account_needs_no_wallet_allowance(market):
    receipt = market.relay(market.signed(0, round=2), gas=100_000)
    assert outcomes(receipt) == ["BadSignature"]


def test_an_account_delegated_by_eip_7702_signs_with_its_key_or_its_code(market):
    delegated, owner = signer(7702)[1], signer(1)
    wallet = market.chain.mock("Wallet", owner[1], HONEST).address
    market.chain.request("anvil_setCode", delegated, "0xef0100" + wallet[2:])
    market.chain.request("anvil_setStorageAt", delegated, "0x0", "0x" + owner[1][2:].zfill(64))
    market.fund(delegated, 100 * ONE)
    digest = market.message(delegated, market.bid(), 1).digest()
    by_code = SignedBid(delegated, 1, market.bid(), signature(owner[0], digest))
    assert outcomes(market.relay(market.signed(7702), by_code)) == ["placed", "placed"]
