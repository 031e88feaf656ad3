"""The provider's commands: `deploy` and `open`."""

import click

from edgemarket.cli import ledger_options, output
from edgemarket.cli.ledger_options import Wallet


@click.command("deploy")
@click.option("--token", metavar="ADDRESS", help="The ERC-20 to trade in.  [default: the coin]")
@ledger_options.rpc_option
@ledger_options.sender_options
@output.json_option
def deploy_command(token: str | None, rpc: str, wallet: Wallet, as_json: bool) -> None:
    """Deploy a market, with your account as its provider.

    Only its address goes to standard output.

    \b
    Example:
      export EDGEMARKET_CONTRACT=$(edgemarket deploy --rpc http://127.0.0.1:8545 --account 0)
    """
    from edgemarket.chain.connection import connect
    from edgemarket.contract.artifact import NATIVE_COIN
    from edgemarket.contract.binding import Ledger, parse_address

    asset = NATIVE_COIN if token is None else parse_address(token, "token")
    sender = wallet.sender(connect(rpc))
    ledger, receipt = Ledger.deploy(sender, asset)

    chain_id = ledger.node.chain_id
    if as_json:
        facts = {"contract": ledger.address, "chain_id": chain_id, "provider": sender.address}
        ledger_options.report(as_json, "", facts | {"block": receipt.block}, [receipt])
    else:
        click.echo(f"Deployed on chain {chain_id}, for provider {sender.address}.", err=True)
        click.echo(ledger.address)


@click.command("open")
@click.argument("path", metavar="SCENARIO", type=click.Path())
@click.option("--oracle", metavar="ADDRESS", help="Who may settle it.  [default: your account]")
@click.option(
    "--bidding-seconds",
    type=click.IntRange(min=1),
    default=600,
    metavar="S",
    help="How long bids are taken.  [default: 600]",
)
@click.option(
    "--settlement-seconds",
    type=click.IntRange(min=1),
    default=3600,
    metavar="S",
    help="How long the oracle has after that.  [default: 3600]",
)
@click.option("--minimum-budget", metavar="COINS", help="[default: the asset's smallest unit]")
@output.sheet_options
@ledger_options.market_options
@ledger_options.sender_options
@output.json_option
def open_command(
    path: str,
    oracle: str | None,
    bidding_seconds: int,
    settlement_seconds: int,
    minimum_budget: str | None,
    users: str | None,
    stations: str | None,
    rpc: str,
    contract: str,
    wallet: Wallet,
    as_json: bool,
) -> None:
    """Open the next round.

    It publishes the price bands, capacities, mu and noise of SCENARIO. Costs, positions and users
    stay private.

    \b
    Example:
      edgemarket open market.json --oracle 0x... --bidding-seconds 300 --account 0
    """
    from edgemarket.client.provider import open_round
    from edgemarket.contract.binding import parse_address
    from edgemarket.contract.reverts import format_time
    from edgemarket.files.scenario import open_scenario

    with open_scenario(path, users=users, stations=stations) as scenario:
        ledger = ledger_options.open_ledger(rpc, contract)
        sender = wallet.sender(ledger.node)
        number, terms, receipt = open_round(
            ledger,
            sender,
            scenario,
            oracle=sender.address if oracle is None else parse_address(oracle, "oracle"),
            bidding_seconds=bidding_seconds,
            settlement_seconds=settlement_seconds,
            minimum_budget=minimum_budget,
        )

    facts = {
        "round": number,
        "bidding_deadline": terms.bidding_deadline,
        "settlement_deadline": terms.settlement_deadline,
    }
    sentence = (
        f"Round {number} takes bids until {format_time(terms.bidding_deadline)}, and must be "
        f"settled by {format_time(terms.settlement_deadline)}."
    )
    ledger_options.report(as_json, sentence, facts, [receipt])
