"""The commands `deposit`, `cancel`, `relay`, `status` and `withdraw`."""

from dataclasses import replace

import click

from edgemarket.cli import ledger_options, output
from edgemarket.cli.ledger_options import Wallet
from edgemarket.model.errors import InputError, OperationError


@click.command("deposit")
@click.argument("amount")
@click.option("--to", metavar="ADDRESS", help="Whose balance to add to.  [default: yours]")
@ledger_options.trust_option
@ledger_options.signing_options
@ledger_options.sender_options
@output.json_option
def deposit_command(
    amount: str,
    to: str | None,
    rpc: str | None,
    contract: str | None,
    wallet: Wallet,
    as_json: bool,
) -> None:
    """Move coins from your wallet into the market.

    A token is approved for just AMOUNT. A balance serves any number of rounds.

    \b
    Example:
      edgemarket deposit 250 --account 2
    """
    done = wallet.client(rpc, contract, pays=True).deposit(amount, to=to, **wallet.modes())
    sentence = f"Deposited {done.amount:f}; {done.account} has {done.free:f} free."
    wallet.report(as_json, sentence, done)


@click.command("withdraw")
@click.argument("amount", required=False)
@click.option("--to", metavar="ADDRESS", help="Where the money goes.  [default: your wallet]")
@ledger_options.signing_options
@ledger_options.sender_options
@output.json_option
def withdraw_command(
    amount: str | None,
    to: str | None,
    rpc: str | None,
    contract: str | None,
    wallet: Wallet,
    as_json: bool,
) -> None:
    """Take your free balance out of the market.

    Without AMOUNT, all of it. A budget is free again once its round is final, or past its
    settlement deadline.

    \b
    Example:
      edgemarket withdraw --account 2
    """
    done = wallet.client(rpc, contract).withdraw(amount, to=to, **wallet.modes())
    sentence = f"Withdrew {done.amount:f} to {done.recipient}."
    wallet.report(as_json, sentence if done.amount else "Nothing to withdraw.", done)


@click.command("cancel")
@ledger_options.round_option
@ledger_options.signing_options
@ledger_options.sender_options
@output.json_option
def cancel_command(
    chosen: int | None, rpc: str | None, contract: str | None, wallet: Wallet, as_json: bool
) -> None:
    """Cancel your bid, and void your signed ones.

    It applies to every round that has not closed.

    \b
    Example:
      edgemarket cancel --account 2
    """
    done = wallet.client(rpc, contract).cancel(round=chosen, **wallet.modes())
    sentence = (
        f"Cancelled; {done.freed:f} is free again. You have no bid in round {done.round} or later, "
        "and the bids that you had signed are void."
    )
    wallet.report(as_json, sentence, done)


@click.command("relay")
@click.argument("paths", metavar="FILE...", nargs=-1, required=True, type=click.Path())
@click.option("--signature", metavar="HEX", help="The signature of a file from `--typed-data`.")
@ledger_options.market_options
@ledger_options.unsigned_option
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
    skipped with its reason, and the rest are placed. It fails only if none is. A standing market
    also takes signed deposits, cancellations and withdrawals.

    \b
    Example:
      edgemarket relay bids/*.json --account 4
    """
    from edgemarket.client.steps import Skipped
    from edgemarket.files.signed_bids import read_signed_bids

    entries = [entry for path in paths for entry in read_signed_bids(path, signature)]
    damaged = [Skipped(name, bid) for name, bid in entries if isinstance(bid, str)]
    bids = [(name, bid.to_dict()) for name, bid in entries if not isinstance(bid, str)]
    if not bids:
        raise InputError(f"{damaged[0].bid}: {damaged[0].reason}")
    client = wallet.client(rpc, contract)
    with output.progress_display() as progress:
        documents = [document for _, document in bids]
        relayed = client.relay(documents, progress=progress, unsigned=wallet.unsigned)

    named = (Skipped(bids[int(index)][0], reason) for index, reason in relayed.skipped)
    relayed = replace(relayed, skipped=[*damaged, *named])
    for name, reason in relayed.skipped:
        output.print_note(f"Warning: skipped {name}: {reason}")
    are_bids = all(isinstance(each, str) or each.kind == "SignedBid" for _, each in entries)
    verb, noun = ("Placed", "bids") if are_bids else ("Relayed", "messages")
    sentence = f"{verb} {relayed.placed:,} of {len(entries):,} {noun} in round {relayed.round}."
    ledger_options.report(as_json, sentence, relayed)
    if not relayed.placed:
        raise OperationError("No bid was placed; each warning says what to fix.")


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

    It needs no key. In a standing market it also says how long the allowance will last, and why
    a bid was unserved or has ended.

    \b
    Example:
      edgemarket status --account 2
    """
    from edgemarket.reports.status import status_table

    client = wallet.client(rpc, contract, signs=address is None and bool(wallet.key_sources()))
    status = client.status(address=address, round=chosen)
    if as_json:
        output.print_json(status.to_dict())
    else:
        output.show(status_table(status))
