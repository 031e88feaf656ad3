"""A round and an account as one document. Reading it sends nothing, and mines nothing."""

from itertools import islice
from typing import Any

from eth_utils.address import to_checksum_address

from edgemarket.contract.artifact import NATIVE_COIN, interface
from edgemarket.contract.asset import holdings
from edgemarket.contract.binding import Ledger
from edgemarket.contract.history import History, read_events, read_history
from edgemarket.contract.purchase import Quote
from edgemarket.contract.records import Bid, Phase, Round
from edgemarket.contract.units import AMOUNT, COEFFICIENT, NOISE, RATE, RATIO, SHARE, format_money

FORMAT_VERSION = 1

Document = dict[str, Any]


def money_fields(decimals: int, **amounts: int) -> Document:
    """A double cannot hold every sum of money, so each comes as a number and as exact text."""
    fields: Document = {}
    for name, amount in amounts.items():
        fields |= {name: amount / 10**decimals, f"{name}_exact": format_money(amount, decimals)}
    return fields


def price_fields(rendering: int, bandwidth: int) -> Document:
    return {"rendering": RATE.real(rendering), "bandwidth": RATE.real(bandwidth)}


def purchase_fields(decimals: int, bought: Quote) -> Document:
    return {
        "rendering": AMOUNT.real(bought.rendering),
        "bandwidth": AMOUNT.real(bought.bandwidth),
    } | money_fields(decimals, payment=bought.payment)


def read_status(ledger: Ledger, chosen: int | None, address: str | None) -> Document:
    """The chosen round, or the latest, and the part that an address has in it."""
    number = ledger.round_number(chosen) if chosen or ledger.latest_round() else 0
    head, now = ledger.node.head(), ledger.node.now()
    return {
        "format_version": FORMAT_VERSION,
        "chain_id": ledger.node.chain_id,
        "contract": ledger.address,
        "provider": to_checksum_address(ledger.provider),
        "token": None if ledger.token == NATIVE_COIN else to_checksum_address(ledger.token),
        "decimals": ledger.decimals,
        "timestamp": now,
        "round": _round(ledger, number, head, now) if number else None,
        "account": _account(ledger, number, head, now, address) if address else None,
    }


def _phase(state: Round, now: int) -> Phase:
    """An idle development chain's latest block may not show yet what its clock does."""
    if state.phase not in (Phase.BIDDING, Phase.SETTLING) or now < state.terms.bidding_deadline:
        return state.phase
    return Phase.SETTLING if now < state.terms.settlement_deadline else Phase.EXPIRED


def _round(ledger: Ledger, number: int, head: int, now: int) -> Document:
    state = ledger.round(number, head)
    terms, prices = state.terms, state.settlement[:2]
    topics = [interface().topic("Opened"), f"0x{number:064x}"]
    opened = islice(read_events(ledger, head, first=state.open_block, topics=topics), 1)
    return {
        "round": number,
        "status": _phase(state, now).name.lower(),
        "oracle": to_checksum_address(terms.oracle),
        "bidding_deadline": terms.bidding_deadline,
        "settlement_deadline": terms.settlement_deadline,
        "mu": RATE.real(terms.mu),
        "noise": NOISE.real(terms.noise),
        "rendering_price_band": [
            *map(RATE.real, (terms.min_rendering_price, terms.max_rendering_price))
        ],
        "bandwidth_price_band": [
            *map(RATE.real, (terms.min_bandwidth_price, terms.max_bandwidth_price))
        ],
        "stations": [
            {"rendering_capacity": AMOUNT.real(one), "bandwidth_capacity": AMOUNT.real(other)}
            for one, other in History.of(number, state, opened).capacities
        ],
        "bids": state.bid_count,
        "settled": state.settled_count,
        "prices": price_fields(*prices) if any(prices) else None,
    } | money_fields(ledger.decimals, minimum_budget=terms.minimum_budget, revenue=state.revenue)


def _account(ledger: Ledger, number: int, head: int, now: int, address: str) -> Document:
    (account,) = ledger.accounts([address], head)
    free, locked = account.free, account.locked
    if locked and _phase(ledger.round(account.round, head), now) == Phase.EXPIRED:
        free, locked = free + locked, 0
    wallet = holdings(ledger, address, head)
    document: Document = {"address": to_checksum_address(address)}
    document |= money_fields(ledger.decimals, free=free, locked=locked, wallet=wallet)
    document |= {"nonce": account.nonce_in(number), "bid": None, "allocation": None}
    if number:
        history = read_history(ledger, number, head, bidder=address)
        for bid in history.live_bids().values():
            document["bid"] = _bid(ledger.decimals, bid)
        for _, station, rendering, bandwidth, payment, _ in history.allocations:
            bought = purchase_fields(ledger.decimals, Quote(rendering, bandwidth, payment))
            document["allocation"] = {"station": station or None} | bought
    return document


def _bid(decimals: int, bid: Bid) -> Document:
    return money_fields(decimals, budget=bid.budget) | {
        "alpha": COEFFICIENT.real(bid.alpha),
        "beta": COEFFICIENT.real(bid.beta),
        "signal_ratio": RATIO.real(bid.signal_ratio),
        "noise_ratio": RATIO.real(bid.noise_ratio),
        "gamma": SHARE.real(bid.gamma) if bid.irrational else None,
    }
