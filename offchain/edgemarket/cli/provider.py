"""The provider's commands: `deploy`, `open` and `operator`."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import click

from edgemarket.cli import ledger_options, output, parameters
from edgemarket.cli.ledger_options import Wallet

if TYPE_CHECKING:
    from edgemarket.client.client import Client


@click.command("deploy")
@click.option("--token", metavar="ADDRESS", help="The ERC-20 to trade in.  [default: the coin]")
@click.option(
    "--provider",
    metavar="ADDRESS",
    help="Who opens rounds and takes the revenue, such as a Safe.  [default: your account]",
)
@click.option(
    "--period",
    type=parameters.WHOLE_DURATION,
    help="Deploy a standing market, with a round every so often, such as 5m.",
)
@click.option(
    "--lead",
    type=parameters.WHOLE_DURATION,
    help="How long before its service a round's bids close.  [default: one period]",
)
@click.option(
    "--operator",
    metavar="ADDRESS",
    help="Who publishes and settles a standing market.  [default: the provider]",
)
@ledger_options.rpc_option
@ledger_options.sender_options
@output.json_option
def deploy_command(rpc: str, wallet: Wallet, as_json: bool, **options: Any) -> None:
    """Deploy a market. Its provider is your account, or --provider.

    With --period, rounds follow the clock and bids stand. Without it, the provider opens each
    round. Only the address goes to standard output.

    \b
    Example:
      export EDGEMARKET_CONTRACT=$(edgemarket deploy --rpc http://127.0.0.1:8545 --account 0)
    """
    from edgemarket.client.entry import deploy

    node, settings = wallet.connection(rpc)
    deployed = deploy(node, **options, **settings).deployment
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
    type=parameters.WHOLE_DURATION,
    help="How long bids are taken.  [default: 600]",
)
@click.option(
    "--settlement-seconds",
    type=parameters.WHOLE_DURATION,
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
    bidding_seconds: int | None,
    settlement_seconds: int | None,
    minimum_budget: str | None,
    users: str | None,
    stations: str | None,
    rpc: str,
    contract: str,
    wallet: Wallet,
    as_json: bool,
) -> None:
    """Open the next round, or publish a standing market's terms.

    It publishes the price bands, capacities, mu and noise of SCENARIO. Costs and users stay
    private. A standing market also gets the stations' ids, positions and radii. There, bids go on
    if only capacities change, and any other change makes them lapse.

    \b
    Example:
      edgemarket open market.json --oracle 0x... --bidding-seconds 300 --account 0
    """
    from edgemarket.contract.reverts import format_time
    from edgemarket.files.scenario import open_scenario

    with open_scenario(path, users=users, stations=stations) as scenario:
        opened = _provider_client(wallet, rpc, contract).open(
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
    if not opened.receipts:
        sentence = f"These terms and capacities already apply, so nothing was sent. {sentence}"
    if opened.lapsed:
        sentence += f" The terms have changed, so {opened.lapsed:,} standing bids have lapsed."
    ledger_options.report(as_json, sentence, opened)


@click.command("operator")
@click.argument("address")
@ledger_options.market_options
@ledger_options.unsigned_option
@ledger_options.sender_options
@output.json_option
def operator_command(address: str, rpc: str, contract: str, wallet: Wallet, as_json: bool) -> None:
    """Replace the key that runs a standing market.

    Only the provider may. The operator publishes and settles, and has no claim on any money.

    \b
    Example:
      edgemarket operator 0x... --account 0
    """
    done = _provider_client(wallet, rpc, contract).operator(address, unsigned=wallet.unsigned)
    ledger_options.report(as_json, f"The operator is now {done.operator}.", done)


def _provider_client(wallet: Wallet, rpc: str, contract: str) -> "Client":
    if wallet.unsigned and not wallet.account:  # The provider is the one to send it.
        reader = wallet.client(rpc, contract, signs=False).contract
        wallet = replace(wallet, keystore=None, account=reader.functions.provider().call())
    return wallet.client(rpc, contract)
