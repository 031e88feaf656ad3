"""A user's commands but `bid`: `deposit`, `cancel`, `relay`, `status` and `withdraw`."""

import click

from edgemarket.cli import ledger_options, output
from edgemarket.cli.ledger_options import Wallet
from edgemarket.model.errors import InputError, OperationError


@click.command("deposit")
@click.argument("amount")
@click.option("--to", metavar="ADDRESS", help="Whose balance to add to.  [default: yours]")
@ledger_options.market_options
@ledger_options.sender_options
@output.json_option
def deposit_command(
    amount: str, to: str | None, rpc: str, contract: str, wallet: Wallet, as_json: bool
) -> None:
    """Move coins from your wallet into the market.

    A token is approved for just AMOUNT. A balance serves any number of rounds.

    \b
    Example:
      edgemarket deposit 250 --account 2
    """
    from edgemarket.client.bidder import deposit
    from edgemarket.client.status import money_fields
    from edgemarket.contract.binding import parse_address
    from edgemarket.contract.units import parse_money

    ledger = ledger_options.open_ledger(rpc, contract)
    if not (exact := parse_money(amount, ledger.decimals)):
        raise InputError("The amount is 0; give more.")
    sender = wallet.sender(ledger.node)
    account = sender.address if to is None else parse_address(to, "account")
    receipts = deposit(ledger, sender, account, exact)

    free = ledger.account(account).free
    facts = {"account": to or account} | money_fields(ledger.decimals, amount=exact, free=free)
    sentence = f"Deposited {ledger.money(exact)}; {to or account} has {ledger.money(free)} free."
    ledger_options.report(as_json, sentence, facts, receipts)


@click.command("withdraw")
@click.argument("amount", required=False)
@click.option("--to", metavar="ADDRESS", help="Where the money goes.  [default: your wallet]")
@ledger_options.market_options
@ledger_options.sender_options
@output.json_option
def withdraw_command(
    amount: str | None, to: str | None, rpc: str, contract: str, wallet: Wallet, as_json: bool
) -> None:
    """Take your free balance out of the market.

    Without AMOUNT, all of it. A budget is free again once its round is final, or past its
    settlement deadline.

    \b
    Example:
      edgemarket withdraw --account 2
    """
    from edgemarket.client.bidder import withdraw
    from edgemarket.client.status import money_fields
    from edgemarket.contract.binding import parse_address
    from edgemarket.contract.units import parse_money

    ledger = ledger_options.open_ledger(rpc, contract)
    asked = None if amount is None else parse_money(amount, ledger.decimals)
    sender = wallet.sender(ledger.node)
    recipient = sender.address if to is None else parse_address(to, "recipient")
    taken, receipts = withdraw(ledger, sender, recipient, asked)

    facts = {"recipient": to or recipient} | money_fields(ledger.decimals, amount=taken)
    sentence = f"Withdrew {ledger.money(taken)} to {to or recipient}."
    ledger_options.report(as_json, sentence if taken else "Nothing to withdraw.", facts, receipts)


@click.command("cancel")
@ledger_options.round_option
@ledger_options.market_options
@ledger_options.sender_options
@output.json_option
def cancel_command(
    chosen: int | None, rpc: str, contract: str, wallet: Wallet, as_json: bool
) -> None:
    """Cancel your bid, and void your signed ones.

    It works until the bidding deadline.

    \b
    Example:
      edgemarket cancel --account 2
    """
    from edgemarket.client.bidder import Offer
    from edgemarket.client.status import money_fields

    ledger = ledger_options.open_ledger(rpc, contract)
    number = Offer.read(ledger, chosen).round
    sender = wallet.sender(ledger.node)
    freed = ledger.account(sender.address).locked
    receipt = ledger.transact(sender, "cancelBid", number)

    done = f"Cancelled; {ledger.money(freed)} is free again." if freed else "You had no live bid."
    sentence = f"{done} Bids that you signed for round {number} are void."
    facts = {"round": number} | money_fields(ledger.decimals, freed=freed)
    ledger_options.report(as_json, sentence, facts, [receipt])


@click.command("relay")
@click.argument("paths", metavar="FILE...", nargs=-1, required=True, type=click.Path())
@click.option("--signature", metavar="HEX", help="The signature of a file from `--typed-data`.")
@ledger_options.market_options
@ledger_options.sender_options
@output.json_option
def relay_command(
    paths: tuple[str, ...],
    signature: str | None,
    rpc: str,
    contract: str,
    wallet: Wallet,
    as_json: bool,
) -> None:
    """Send other people's signed bids, and pay the gas.

    A FILE holds one bid from `bid --sign`, or many, one a line; - is standard input. A bad bid is
    skipped with its reason, and the rest are placed. It fails only if none is.

    \b
    Example:
      edgemarket relay bids/*.json --account 4
    """
    from edgemarket.client.bidder import Offer
    from edgemarket.client.relayer import Signed, relay
    from edgemarket.files.signed_bids import read_signed_bids
    from edgemarket.solvers.run import Progress

    entries = [entry for path in paths for entry in read_signed_bids(path, signature)]
    bids = [entry for entry in entries if isinstance(entry, Signed)]
    damaged = [entry for entry in entries if not isinstance(entry, Signed)]
    if not bids:
        raise InputError(": ".join(damaged[0]))
    ledger = ledger_options.open_ledger(rpc, contract)
    offer, sender = Offer.read(ledger), wallet.sender(ledger.node)
    with output.progress_display() as progress:
        relayed = relay(ledger, sender, offer, bids, lambda stage: progress(Progress(stage)))

    skipped = [{"bid": name, "reason": reason} for name, reason in (*damaged, *relayed.skipped)]
    for each in skipped:
        click.echo(f"Warning: skipped {each['bid']}: {each['reason']}", err=True)
    facts = {"round": offer.round, "placed": relayed.placed, "skipped": skipped}
    sentence = f"Placed {relayed.placed:,} of {len(entries):,} bids in round {offer.round}."
    ledger_options.report(as_json, sentence, facts, relayed.receipts)
    if not relayed.placed:
        raise OperationError("No bid was placed; each warning says what to mend.")


@click.command("status")
@click.option("--address", metavar="ADDRESS", help="The account to show.  [default: your key's]")
@ledger_options.round_option
@ledger_options.market_options
@ledger_options.key_options
@output.json_option
def status_command(
    address: str | None, chosen: int | None, rpc: str, contract: str, wallet: Wallet, as_json: bool
) -> None:
    """Show a round, and your bid, allocation and balance.

    It needs no key. Stations are numbered from 1, in the provider's order.

    \b
    Example:
      edgemarket status --account 2
    """
    from edgemarket.client.status import read_status
    from edgemarket.contract.binding import parse_address
    from edgemarket.reports.status import status_table

    ledger = ledger_options.open_ledger(rpc, contract)
    if address is None and wallet.key_sources():
        address = wallet.key(ledger.node.is_development).address
    status = read_status(ledger, chosen, address and parse_address(address, "address"))
    if as_json:
        output.print_json(status)
    else:
        output.show(status_table(status))
