"""`edgemarket serve`: a standing market that runs by itself, with its API and its page."""

from __future__ import annotations

import tempfile
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from edgemarket.cli import ledger_options, output, parameters
from edgemarket.cli.ledger_options import Wallet
from edgemarket.service.limits import GasBudgets

if TYPE_CHECKING:
    from edgemarket.service.queue import MessageQueue
    from edgemarket.service.setup import Setup, Wishes


def _market_options(command: output.Command) -> output.Command:
    return ledger_options.market_options(command, required=False)


@click.command("serve")
@click.argument("scenario", type=click.Path(), required=False)
@output.sheet_options
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    default=8000,
    metavar="P",
    help="The port; 0 takes any free one.  [default: 8000]",
)
@click.option("--host", default="127.0.0.1", show_default=True, help="The address to listen on.")
@click.option(
    "--data",
    type=click.Path(file_okay=False, path_type=Path),
    metavar="DIR",
    help="Keep everything in this folder, and go on from what it holds.",
)
@click.option(
    "--period",
    type=parameters.DURATION,
    metavar="S",
    help="The length of a new market's rounds.  [default: 15]",
)
@click.option(
    "--bots",
    type=click.IntRange(0, 100_000),
    metavar="N",
    help="Simulated users, on a development chain.  [default: 30; with --rpc, none]",
)
@click.option(
    "--trial-accounts/--no-trial-accounts",
    default=None,
    help="Offer funded accounts and /rpc, on a development chain.  [default: only if nobody "
    "outside this machine is let in]",
)
@click.option("--allow-host", multiple=True, metavar="NAME", help="A public name of the service.")
@click.option(
    "--allow-origin", multiple=True, metavar="ORIGIN", help="Another site that may use the API."
)
@click.option(
    "--trusted-proxy",
    multiple=True,
    metavar="IP",
    help="A proxy whose X-Forwarded-For header names the client.",
)
@click.option(
    "--rate",
    type=click.IntRange(1, 10**6),
    default=50,
    metavar="N",
    help="One client's requests a second. A tenth may be signed messages.  [default: 50]",
)
@click.option(
    "--gas-budget",
    type=click.IntRange(min=0),
    default=GasBudgets().total,
    metavar="GAS",
    help=f"What the relayer spends in 24 hours.  [default: {GasBudgets().total}]",
)
@click.option(
    "--account-gas-budget",
    type=click.IntRange(min=0),
    default=GasBudgets().account,
    metavar="GAS",
    help=f"The same for one account.  [default: {GasBudgets().account}]",
)
@click.option(
    "--poll",
    type=parameters.DURATION,
    help="Seconds between looks at the chain.  [default: from 0.2 to 2, to suit the period]",
)
@output.solver_option
@output.seed_option
@parameters.effort_option
@parameters.time_limit_option
@_market_options
@ledger_options.sender_options
@output.json_option
def serve_command(wallet: Wallet, as_json: bool, **options: Any) -> None:
    """Run a standing market, with its oracle, relayer, API and web page, until Ctrl-C.

    Without --rpc it brings its own chain, deploys there, and adds simulated users. SCENARIO has
    the stations and the provider's costs; by default it is a small city. With --rpc, --contract
    and the operator's key, it runs a market that is already deployed and open.

    \b
    Examples:
      edgemarket serve
      edgemarket serve market.json --data state --rpc URL --contract ADDRESS --keystore key.json
    """
    _check_usage(options)
    from edgemarket.devchain.server import parse_origins
    from edgemarket.service import server
    from edgemarket.service.app import create_app
    from edgemarket.service.guard import Access
    from edgemarket.service.index import Index
    from edgemarket.service.service import Service

    hosts = frozenset(name.lower() for name in (*options["allow_host"], options["host"]))
    access = Access(hosts, parse_origins(options["allow_origin"]), options["rate"])
    proxies = server.checked_proxies(options["trusted_proxy"])
    budgets = GasBudgets(options["gas_budget"], options["account_gas_budget"])
    with suppress(KeyboardInterrupt), ledger_options.log_lines(verbose=True), ExitStack() as stack:
        listener = stack.enter_context(server.listen(options["host"], options["port"]))
        is_private = server.is_loopback(listener) and not (options["allow_host"] or proxies)
        offers = is_private if options["trial_accounts"] is None else options["trial_accounts"]
        setup, queue = _set_up(stack, wallet, options)
        index = stack.enter_context(closing(Index(setup.folder.index, setup.market.decimals)))
        service = Service(setup, queue, index, budgets, offers_wallets=offers)
        stack.enter_context(service.running(options["poll"]))
        app = create_app(service, access)
        _announce(setup, server.url_of(listener), options["data"], as_json)
        server.run(app, listener, proxies)


def _check_usage(options: dict[str, Any]) -> None:
    if options["rpc"] and not options["contract"]:
        raise click.UsageError(
            "With --rpc, give --contract too. To make one, run `edgemarket deploy --period "
            "SECONDS --operator ADDRESS`, then `edgemarket open SCENARIO`. Without --rpc and "
            "EDGEMARKET_RPC, this command brings its own chain."
        )
    if options["contract"] and not options["rpc"]:
        raise click.UsageError("With --contract, give --rpc too.")
    if (options["users"] or options["stations"]) and not options["scenario"]:
        raise click.UsageError("--users and --stations go with SCENARIO.")
    if "-" in (options[name] for name in ("scenario", "users", "stations")):
        raise click.UsageError("The scenario is read again for each round, so give a file.")
    if any(set(name) & set("/:* ") for name in options["allow_host"]):
        raise click.UsageError("Give --allow-host a bare name, such as market.example.org.")


def _wishes(options: dict[str, Any]) -> Wishes:
    from edgemarket.files.scenario import load_scenario
    from edgemarket.oracle.input_hash import Settings
    from edgemarket.service.setup import Wishes

    path, sheets = options["scenario"], {name: options[name] for name in ("users", "stations")}
    return Wishes(
        scenario=lambda: load_scenario(path, **sheets) if path else None,
        period=options["period"],
        bots=options["bots"],
        solver=Settings(options["solver"], options["seed"], effort=options["effort"]),
        time_limit=options["time_limit"],
    )


def _set_up(
    stack: ExitStack, wallet: Wallet, options: dict[str, Any]
) -> tuple[Setup, MessageQueue]:
    from edgemarket.client.demo import development_node
    from edgemarket.client.entry import sender_for
    from edgemarket.devchain.storage import Folder
    from edgemarket.service import setup
    from edgemarket.service.folder import DataFolder
    from edgemarket.service.queue import MessageQueue

    sender, data = None, options["data"]
    if options["rpc"]:
        node, settings = wallet.connection(options["rpc"])
        sender = sender_for(node, **settings)
        if not (data or node.is_development):
            raise click.UsageError("Give --data, so that users' messages outlive a restart.")
    path = data or Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="edgemarket-")))
    folder = DataFolder(path, own_chain=sender is None)
    queue = stack.enter_context(closing(MessageQueue(folder.messages)))
    if sender:
        return setup.on_node(stack, sender, options["contract"], folder, _wishes(options)), queue
    chain = stack.enter_context(closing(Folder(folder.chain))) if data else None
    return setup.on_own_chain(stack, development_node(None, chain), folder, _wishes(options)), queue


def _announce(setup: Setup, url: str, data: Path | None, as_json: bool) -> None:
    market = setup.market
    chain_id, period = market.node.chain_id, market.clock.period
    if as_json:
        facts = {"url": url, "chain_id": chain_id, "contract": market.address, "period": period}
        output.print_json(facts | {"operator": setup.sender.address})
        return
    kept = f"kept in {click.format_filename(data)}" if data else "lost when this stops"
    click.echo(f"The market is live at {url}. Ctrl-C stops it.")
    click.echo(f"Contract {market.address} on chain {chain_id}, with a round every {period} s.")
    click.echo(f"The service's data is {kept}.")
