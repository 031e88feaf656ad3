"""Deposits by signature, for a token with EIP-2612."""

from contextlib import suppress

from edgemarket.chain.calls import RevertedError
from edgemarket.contract.asset import ask_token, token_text
from edgemarket.contract.market import MarketContract
from edgemarket.contract.messages import Message, TokenDomain, permit_schema
from edgemarket.model.errors import InputError


def permit_message(market: MarketContract, owner: str, amount: int, deadline: int) -> Message:
    """The permit that lets anyone deposit `amount` of the owner's tokens for it."""
    domain = token_domain(market)
    if domain is None:
        raise InputError(
            "The market's asset cannot be deposited by signature, since it is not a token with "
            "EIP-2612. Deposit it with a transaction, or have someone deposit for you.",
            code="not_applicable",
        )
    nonce = ask_token(market, "nonces", owner)
    fields = {"owner": owner, "spender": market.address, "value": amount, "nonce": nonce}
    place = market.node.chain_id, market.address
    return Message(market.version, *place, "Permit", fields | {"deadline": deadline}, token=domain)


def token_domain(market: MarketContract) -> TokenDomain | None:
    """The token's signing domain; None if the asset takes no permits that can be made here."""
    with suppress(RevertedError):
        separator = ask_token(market, "DOMAIN_SEPARATOR").to_bytes(32)
        name = token_text(market, "name") or ""
        # Many tokens do not say their version, so it is found by trying.
        for version in (token_text(market, "version") or "1", "1", "2"):
            domain = TokenDomain(name, version, market.token)
            if permit_schema(domain).separator(market.node.chain_id, market.token) == separator:
                return domain
    return None
