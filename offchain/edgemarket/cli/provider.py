"""The provider's commands: `deploy` and `open`."""

from dataclasses import replace

import click

from edgemarket.cli import ledger_options, output
from edgemarket.cli.ledger_options import Wallet


@click.command("deploy")
@click.option("--token", metavar="ADDRESS", help="The ERC-20 to trade in.  [default: the coin]")
@click.option(
    "--provider",
    metavar="ADDRESS",
    help="Who opens rounds and takes the revenue, such as a Safe.  [default: your account]",
)
@ledger_options.rpc_option
@ledger_options.sender_options
@output.json_option
def deploy_command(
    token: str | None, provider: str | None, rpc: str, wallet: Wallet, as_json: bool
) -> None:
    """Deploy a market. Its provider is your account, or --provider.

    Only its address goes to standard output.

    \b
    Example:
      export EDGEMARKET_CONTRACT=$(edgemarket deploy --rpc http://127.0.0.1:8545 --account 0)
    """
    from edgemarket.client.entry import deploy

    node, settings = wallet.connection(rpc)
    deployed = deploy(node, token=token, provider=provider, **settings).deployment
    assert deployed is not None
    if as_json:
        output.print_json(deployed.to_dict())
    else:
        place = f"chain {deployed.chain_id}, for provider {deployed.provider}"
        cost = f"{deployed.gas:,} gas), fee {deployed.fee:f} coins"
        output.print_note(f"Deployed on {place}.\nTransaction {deployed.transactions[0]} ({cost}")
        output.print_text(f"{deployed.contract}\n")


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
@ledger_options.unsigned_option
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
    from edgemarket.contract.reverts import format_time
    from edgemarket.files.scenario import open_scenario

    with open_scenario(path, users=users, stations=stations) as scenario:
        if wallet.unsigned and not wallet.account:  # Only the provider can send it.
            reader = wallet.client(rpc, contract, signs=False).contract
            wallet = replace(wallet, keystore=None, account=reader.functions.provider().call())
        opened = wallet.client(rpc, contract).open(
            scenario,
            oracle=oracle,
            bidding_seconds=bidding_seconds,
            settlement_seconds=settlement_seconds,
            minimum_budget=minimum_budget,
            unsigned=wallet.unsigned,
        )
    sentence = (
        f"Round {opened.round} takes bids until {format_time(opened.bidding_deadline)}, and must "
        f"be settled by {format_time(opened.settlement_deadline)}."
    )
    ledger_options.report(as_json, sentence, opened)
