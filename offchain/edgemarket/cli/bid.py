"""`edgemarket bid`: send a bid, or sign one for somebody else to relay."""

from __future__ import annotations

import json
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from edgemarket.cli import ledger_options, output
from edgemarket.cli.ledger_options import Wallet

if TYPE_CHECKING:
    from edgemarket.client.steps import BidMade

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
@ledger_options.trust_option
@ledger_options.unsigned_option
@ledger_options.sender_options
@output.json_option
def bid_command(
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
    **fields: Any,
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
    if dry_run + bool(sign) + bool(typed_data) + wallet.unsigned > 1:
        raise click.UsageError("Give only one of --dry-run, --sign, --typed-data and --unsigned.")
    if not out and (bidder or nonce is not None or (offline and not dry_run)):
        raise click.UsageError("--offline, --bidder and --nonce go with --sign or --typed-data.")
    if out and Path(out).resolve() in {
        Path(name).resolve() for name in (offline, *wallet.files()) if name
    }:
        raise click.UsageError("The bid would overwrite an input file; choose another name.")
    needs_key = bool(sign) or not (dry_run or bidder)
    if offline:
        made = _bid_offline(offline, wallet, chosen, fields, bool(sign), dry_run, bidder, nonce)
        _show_purchases(made, as_json)
    elif rpc and contract:
        bid = partial(wallet.client(rpc, contract, signs=needs_key, pays=not dry_run).bid, **fields)
        made = bid(round=chosen, dry_run=True)
        _show_purchases(made, as_json or wallet.unsigned)
        if not dry_run:
            modes = {
                "sign": bool(sign),
                "typed_data": bool(typed_data),
                "unsigned": wallet.unsigned,
            }
            made = bid(round=made.round, bidder=bidder, nonce=nonce, **modes)
    else:
        raise click.UsageError(
            "Give --rpc and --contract, or set EDGEMARKET_RPC and EDGEMARKET_CONTRACT."
        )

    if out:
        from edgemarket.files.atomic import write_whole

        write_whole(out, json.dumps(made.message) + "\n")  # One line, so `cat` can join files.
        after = "Give it to `edgemarket relay`." if sign else "Sign it, then `relay --signature`."
        sentence = f"Wrote {click.format_filename(out)}, with nonce {made.nonce}. {after}"
    elif dry_run:
        sentence = "Nothing was sent."
    else:
        sentence = f"Deposited {made.deposited:f}. " if made.deposited else ""
        sentence += f"Your bid in round {made.round} is live, with {made.budget:f} locked."
    ledger_options.report(as_json, sentence, made)


def _bid_offline(
    path: str,
    wallet: Wallet,
    chosen: int | None,
    fields: dict[str, Any],
    signs: bool,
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
    bid = bidding.make_bid(open_round, **fields)
    if dry_run:
        return bidding.preview(open_round, bid)
    if unverified:
        output.print_note(f"Warning: The saved status is of an unverified contract: {unverified}.")
    wallet.confirm_trust(unverified)
    is_development = open_round.chain_id in DEVELOPMENT_CHAIN_IDS
    key = wallet.key(is_development) if signs or not bidder else None
    address = parse_address(bidder or (key and key.address), "bidder")
    nonce = nonces.get(address, 0) if nonce is None else nonce
    return bidding.bid_for_relay(open_round, bid, address, nonce, key if signs else None)


def _show_purchases(made: BidMade, as_json: bool) -> None:
    from edgemarket.reports.status import prices_line, purchase_line

    for end, bought in () if as_json else made.purchases.items():
        prices = prices_line(bought.prices)
        click.echo(f"At the {end} prices ({prices}) you would buy {purchase_line(bought)}.")
