"""`edgemarket bid`: send a bid, or sign one for somebody else to relay."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from edgemarket.cli import ledger_options, output
from edgemarket.cli.ledger_options import Wallet

if TYPE_CHECKING:
    from edgemarket.client.bidder import Offer
    from edgemarket.contract.binding import Ledger
    from edgemarket.contract.records import Bid

# An irrational user's purchase does not depend on these.
_PLACEHOLDERS = {"alpha": 0.0, "beta": 0.0, "signal": 0.0, "interference": 1.0}
_FILE = click.Path(dir_okay=False)


@click.command("bid")
@click.option("--budget", required=True, metavar="COINS", help="The most you will pay.")
@click.option("--alpha", type=float, metavar="X", help="Your benefit from rendering.")
@click.option("--beta", type=float, metavar="X", help="Your benefit from bandwidth.")
@click.option("--signal", type=float, metavar="X", help="Received power, in the noise's unit.")
@click.option("--interference", type=float, metavar="X", help="Its power, in the same unit.")
@click.option(
    "--gamma",
    type=float,
    metavar="X",
    help="Instead of those four: spend this share on rendering, and the rest on bandwidth.",
)
@click.option("--dry-run", is_flag=True, help="Only show what the bid would buy.")
@click.option("--sign", type=_FILE, help="Send nothing: write the signed bid for `relay`.")
@click.option("--typed-data", type=_FILE, help="Write the EIP-712 data for another tool to sign.")
@click.option("--offline", type=_FILE, help="Use no node, but this output of `status --json`.")
@click.option("--bidder", metavar="ADDRESS", help="Whose bid to write, such as a contract wallet.")
@click.option("--nonce", type=click.IntRange(0, 2**48), metavar="N", help="[default: your next]")
@ledger_options.round_option
@partial(ledger_options.market_options, required=False)
@ledger_options.sender_options
@output.json_option
def bid_command(
    budget: str,
    dry_run: bool,
    sign: str | None,
    typed_data: str | None,
    offline: str | None,
    bidder: str | None,
    nonce: int | None,
    chosen: int | None,
    rpc: str | None,
    contract: str | None,
    wallet: Wallet,
    as_json: bool,
    **given: float | None,
) -> None:
    """Place a bid, or replace your last.

    It shows what the bid buys at both ends of the price bands, and deposits what is missing from
    your balance. The budget stays locked until the round is over, or you cancel.

    \b
    Examples:
      edgemarket bid --budget 65 --alpha 32 --beta 12 --signal 5 --interference 1 --account 2
      edgemarket bid --budget 40 --gamma 0.3 --keystore key.json --sign bid.json
    """
    out = sign or typed_data
    if dry_run + bool(sign) + bool(typed_data) > 1:
        raise click.UsageError("Give only one of --dry-run, --sign and --typed-data.")
    if not out and (bidder or nonce is not None or (offline and not dry_run)):
        raise click.UsageError("--offline, --bidder and --nonce go with --sign or --typed-data.")
    if out and Path(out).resolve() in {
        Path(name).resolve() for name in (offline, *wallet.files()) if name
    }:
        raise click.UsageError("The bid would overwrite an input file; choose another name.")
    tastes = _tastes(given)
    ledger, offer, nonces = _offer(offline, rpc, contract, chosen)
    bid = offer.bid(budget, **tastes)
    facts = _preview(offer, bid, as_json)

    if out:
        nonce_of = nonces.get if nonce is None else lambda address: nonce
        facts |= _write(out, bool(sign), ledger, offer, bid, wallet, bidder, nonce_of)
        after = "Give it to `edgemarket relay`." if sign else "Sign it, then `relay --signature`."
        sentence = f"Wrote {click.format_filename(out)}, with nonce {facts['nonce']}. {after}"
        ledger_options.report(as_json, sentence, facts, [])
    elif ledger is None or dry_run:
        ledger_options.report(as_json, "Nothing was sent.", facts, [])
    else:
        _send(ledger, offer, bid, wallet, facts, as_json)


def _tastes(given: dict[str, float | None]) -> dict[str, float]:
    tastes = {name: value for name, value in given.items() if value is not None}
    if "gamma" in tastes:
        if not 0 <= tastes["gamma"] <= 1:
            raise click.UsageError("--gamma is a share; give a number from 0 to 1.")
        return _PLACEHOLDERS | tastes
    if missing := [f"--{name}" for name in _PLACEHOLDERS if name not in tastes]:
        raise click.UsageError(f"Give {', '.join(missing)}; or give --gamma.")
    return tastes


def _offer(
    offline: str | None, rpc: str | None, contract: str | None, chosen: int | None
) -> tuple[Ledger | None, Offer, dict[str, int]]:
    from edgemarket.client.bidder import Offer
    from edgemarket.files.signed_bids import load_status

    if offline:
        offer, nonces = load_status(offline)
        if chosen not in (None, offer.round):
            raise click.UsageError(f"The saved status is of round {offer.round}; drop --round.")
        return None, offer, nonces
    if not (rpc and contract):
        raise click.UsageError(
            "Give --rpc and --contract, or set EDGEMARKET_RPC and EDGEMARKET_CONTRACT."
        )
    ledger = ledger_options.open_ledger(rpc, contract)
    return ledger, Offer.read(ledger, chosen), {}


def _preview(offer: Offer, bid: Bid, as_json: bool) -> dict[str, Any]:
    from edgemarket.client.status import money_fields, price_fields, purchase_fields
    from edgemarket.reports.status import prices_line, purchase_line

    ends = {
        end: {"prices": price_fields(*prices)} | purchase_fields(offer.decimals, bought)
        for end, (prices, bought) in zip(("lowest", "highest"), offer.quotes(bid), strict=True)
    }
    for end, bought in () if as_json else ends.items():
        prices = prices_line(bought["prices"])
        click.echo(f"At the {end} prices ({prices}) you would buy {purchase_line(bought)}.")
    budget = money_fields(offer.decimals, budget=bid.budget)
    return {"round": offer.round} | budget | {"purchases": ends}


def _write(
    path: str,
    signs: bool,
    ledger: Ledger | None,
    offer: Offer,
    bid: Bid,
    wallet: Wallet,
    bidder: str | None,
    nonce_of: Callable[[str], int | None],
) -> dict[str, Any]:
    from edgemarket.chain.node import DEVELOPMENT_CHAIN_IDS
    from edgemarket.client.bidder import check_for_relay, sign
    from edgemarket.contract.binding import parse_address
    from edgemarket.files.atomic import write_whole
    from edgemarket.files.signed_bids import bid_text

    is_development = (
        ledger.node.is_development if ledger else offer.chain_id in DEVELOPMENT_CHAIN_IDS
    )
    key = cache(lambda: wallet.key(is_development))
    address = parse_address(bidder or key().address, "bidder")
    next_nonce = check_for_relay(ledger, offer.round, address, bid) if ledger else 0
    nonce = nonce_of(address)
    message = offer.message(address, next_nonce if nonce is None else nonce, bid)
    write_whole(path, bid_text(message, sign(key(), message) if signs else None))
    return {"bidder": bidder or key().address, "nonce": message.nonce}


def _send(
    ledger: Ledger, offer: Offer, bid: Bid, wallet: Wallet, facts: dict[str, Any], as_json: bool
) -> None:
    from edgemarket.client.bidder import place_bid
    from edgemarket.client.status import money_fields

    sender = wallet.sender(ledger.node)
    deposited, receipts = place_bid(ledger, sender, offer.round, bid)
    facts |= {"bidder": sender.address} | money_fields(offer.decimals, deposited=deposited)
    sentence = f"Deposited {ledger.money(deposited)}. " * bool(deposited)
    sentence += f"Your bid in round {offer.round} is live, with {facts['budget_exact']} locked."
    ledger_options.report(as_json, sentence, facts, receipts)
