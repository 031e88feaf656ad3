"""An account as it will be once its queued messages are mined."""

from typing import NamedTuple

from edgemarket.contract.asset import ask_token
from edgemarket.contract.market import OpenRound
from edgemarket.contract.standing.market import StandingMarket
from edgemarket.contract.units import parse_money
from edgemarket.service.queue import MessageQueue, Queued

_DUST_DECIMALS = 4


class Outlook(NamedTuple):
    """Money is in the asset's smallest unit.

    `bid_funds` is what a new bid may lock now. `safe_bid_funds` is what it may lock even if a round
    closes before it is mined, and holds on to a budget of the bid that it replaces.
    """

    queued: list[Queued]
    free: int
    locked: int
    bid_funds: int
    safe_bid_funds: int
    bid_stands: bool
    has_ever_bid: bool
    nonce: int
    withdrawal_nonce: int

    @property
    def queued_deposits(self) -> list[int]:
        return [each.message.fields["value"] for each in self.queued if each.kind == "deposit"]


def outlook_of(market: StandingMarket, queue: MessageQueue, address: str, number: int) -> Outlook:
    """`number` is the open round."""
    queued, account = queue.pending(address), market.account(address)
    nonces = dict.fromkeys(("bid", "cancellation"), account.nonce)
    nonces["withdrawal"] = account.withdrawal_nonce
    if any(each.kind == "deposit" for each in queued):
        nonces["deposit"] = ask_token(market, "nonces", address)
    # A message stays in the queue for a while after it is mined.
    queued = [each for each in queued if each.message.fields["nonce"] >= nonces[each.kind]]

    standing = market.known_standing(address, number, account.allowance, None)
    stands = account.allowance > 0
    budget = parse_money(standing.budget, market.decimals) if standing and stands else 0
    free, funds = account.free, account.bid_funds
    nonce, withdrawal_nonce = account.nonce, account.withdrawal_nonce
    for each in queued:
        fields = each.message.fields
        if each.kind == "deposit":
            free, funds = free + fields["value"], funds + fields["value"]
        elif each.kind == "withdrawal":
            free, funds = free - fields["amount"], funds - fields["amount"]
            withdrawal_nonce = fields["nonce"] + 1
        elif each.kind == "bid":
            free, stands, budget = funds - fields["allowance"], True, fields["bid"]["budget"]
            nonce = fields["nonce"] + 1
        else:
            free, stands, nonce = funds, False, fields["nonce"] + 1
    return Outlook(
        queued=queued,
        free=max(0, free),
        locked=account.locked,
        bid_funds=max(0, funds),
        safe_bid_funds=max(0, free, funds - budget),
        bid_stands=stands,
        has_ever_bid=standing is not None,
        nonce=nonce,
        withdrawal_nonce=withdrawal_nonce,
    )


def smallest_transfer(open_round: OpenRound) -> int:
    """Less than this is not worth the relayer's gas."""
    dust: int = 10 ** max(0, open_round.decimals - _DUST_DECIMALS)
    return max(open_round.terms.minimum_budget, dust)
