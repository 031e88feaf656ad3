"""`edgemarket bid`: send a bid, or sign one for somebody else to relay."""

from __future__ import annotations

import logging
from functools import partial
from typing import TYPE_CHECKING, Any

import click

from edgemarket.cli import ledger_options, output, parameters
from edgemarket.cli.ledger_options import Wallet

if TYPE_CHECKING:
    from edgemarket.client.steps import BidMade

_log = logging.getLogger(__name__)


@click.command("bid")
@click.option("--budget", required=True, metavar="COINS", help="The most you pay in a round.")
@click.option("--alpha", type=float, metavar="X", help="Your benefit from rendering.")
@click.option("--beta", type=float, metavar="X", help="Your benefit from bandwidth.")
@click.option("--signal", type=parameters.POWER, help="In the noise's unit, or such as -80dBm.")
@click.option("--interference", type=parameters.POWER, help="Its power, likewise.")
@click.option(
    "--gamma",
    type=float,
    metavar="X",
    help="Instead of those four: spend this share on rendering, and the rest on bandwidth.",
)
@click.option(
    "--allowance",
    metavar="COINS",
    help="Let the bid stand round after round, and pay at most this in all.  [default: one round]",
)
@click.option("--until", metavar="TIME", help="When it ends, such as 2h or 2027-01-31T18:00.")
@click.option(
    "--near",
    type=(float, float),
    metavar="LAT LON",
    help="Accept the nearest stations that reach this place. The place itself is not published.",
)
@click.option("--station", multiple=True, metavar="ID", help="Accept this station; give up to 8.")
@click.option("--dry-run", is_flag=True, help="Only show what the bid would buy.")
@click.option(
    "--offline",
    type=click.Path(dir_okay=False),
    help="Use no node, but this output of `status --json`.",
)
@click.option("--bidder", metavar="ADDRESS", help="Whose bid to write, such as a contract wallet.")
@click.option("--nonce", type=click.IntRange(0, 2**48), metavar="N", help="[default: your next]")
@ledger_options.round_option
@ledger_options.trust_option
@ledger_options.signing_options
@ledger_options.sender_options
@output.json_option
def bid_command(
    dry_run: bool,
    offline: str | None,
    bidder: str | None,
    nonce: int | None,
    chosen: int | None,
    rpc: str | None,
    contract: str | None,
    wallet: Wallet,
    as_json: bool,
    **fields: Any,
) -> None:
    """Place a bid, or replace your last.

    It shows what the bid buys at both ends of the price bands, and deposits what is missing from
    your balance. The budget stays locked until the round is over, or you cancel. --allowance,
    --until, --near and --station are for a standing market, where the allowance is what is locked.

    \b
    Examples:
      edgemarket bid --budget 65 --alpha 32 --beta 12 --signal 5 --interference 1 --account 2
      edgemarket bid --budget 40 --gamma 0.3 --allowance 400 --until 2h --near -37.81 144.96
      edgemarket bid --budget 40 --gamma 0.3 --keystore key.json --sign bid.json
    """
    modes, out = wallet.modes(offline), wallet.sign or wallet.typed_data
    if dry_run + bool(wallet.sign) + bool(wallet.typed_data) + wallet.unsigned > 1:
        raise click.UsageError("Give only one of --dry-run, --sign, --typed-data and --unsigned.")
    if not out and (bidder or nonce is not None or (offline and not dry_run)):
        raise click.UsageError("--offline, --bidder and --nonce go with --sign or --typed-data.")
    fields["station"] = fields["station"] or None
    if offline:
        made = _bid_offline(offline, wallet, chosen, fields, dry_run, bidder, nonce)
        _show_purchases(made, as_json)
    else:
        needs_key = bool(wallet.sign) or not (dry_run or bidder)
        client = wallet.client(rpc, contract, signs=needs_key, pays=not dry_run)
        bid = partial(client.bid, round=chosen, **fields)
        made = bid(dry_run=True)
        _show_purchases(made, as_json or wallet.unsigned)
        if not dry_run:
            with ledger_options.without_repeating(made.warnings):
                made = bid(bidder=bidder, nonce=nonce, **modes)
    wallet.report(as_json, "Nothing was sent." if dry_run else _placed(made), made)


def _placed(made: BidMade) -> str:
    from edgemarket.contract.reverts import format_time

    deposited = f"Deposited {made.deposited:f}. " if made.deposited else ""
    if made.allowance is None:
        return f"{deposited}Your bid in round {made.round} is live, with {made.budget:f} locked."
    end = f"until {format_time(made.until)}" if made.until else "until you cancel it"
    return (
        f"{deposited}Your bid stands from round {made.round} {end}, or until its allowance of "
        f"{made.allowance:f} is spent."
    )


def _bid_offline(
    path: str,
    wallet: Wallet,
    chosen: int | None,
    fields: dict[str, Any],
    dry_run: bool,
    bidder: str | None,
    nonce: int | None,
) -> BidMade:
    from edgemarket.chain.addresses import parse_address
    from edgemarket.chain.node import DEVELOPMENT_CHAIN_IDS
    from edgemarket.client import bidding
    from edgemarket.files.signed_bids import load_status

    open_round, nonces, unverified = load_status(path)
    if chosen not in (None, open_round.number):
        raise click.UsageError(f"The saved status is of round {open_round.number}; drop --round.")
    order = bidding.make_order(open_round, this_round_only=chosen is not None, **fields)
    made = bidding.preview(open_round, order)
    for warning in made.warnings:
        _log.warning("%s", warning)
    if dry_run:
        return made
    if unverified:
        _log.warning("The saved status is of an unverified contract: %s.", unverified)
    wallet.confirm_trust(unverified)
    is_development = open_round.chain_id in DEVELOPMENT_CHAIN_IDS
    key = wallet.key(is_development) if wallet.sign or not bidder else None
    address = parse_address(bidder or (key and key.address), "bidder")
    nonce = nonces.get(address, 0) if nonce is None else nonce
    return bidding.bid_for_relay(open_round, order, address, nonce, key if wallet.sign else None)


def _show_purchases(made: BidMade, is_quiet: bool) -> None:
    from edgemarket.reports.status import prices_line, purchase_line
    from edgemarket.reports.text import printable

    lines = [
        f"At the {end} prices ({prices_line(bought.prices)}) you would buy "
        f"{purchase_line(bought, made.units)}."
        for end, bought in made.purchases.items()
    ]
    if made.stations:
        lines.append(f"Stations that may serve it: {', '.join(made.stations)}.")
    for line in () if is_quiet else lines:
        click.echo(printable(line))
