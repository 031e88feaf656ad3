"""`edgemarket generate`: a random scenario."""

import warnings
from collections.abc import Callable
from typing import Any

import click

from edgemarket.cli import output
from edgemarket.cli.parameters import POWER, require_separate_files
from edgemarket.model.family_names import FAMILIES


def _range_option(name: str, text: str) -> Callable[[output.Command], output.Command]:
    return click.option(name, type=float, nargs=2, metavar="LOW HIGH", help=text)


def _positions_option(name: str, table: str) -> Callable[[output.Command], output.Command]:
    text = f"Take the {table} from this CSV, .xlsx, GeoJSON or KML file, and draw what it lacks."
    return click.option(name, type=click.Path(), metavar="FILE", help=text)


def _station_option(name: str) -> Callable[[output.Command], output.Command]:
    text = "For each station that has none, instead of a random one."
    return click.option(name, type=float, metavar="X", help=text)


def _power_option(name: str, text: str) -> Callable[[output.Command], output.Command]:
    return click.option(name, type=POWER, nargs=2, metavar="LOW HIGH", help=text)


@click.command("generate")
@click.option("--users", type=int, metavar="N", help="How many users.  [default: 100]")
@click.option("--stations", type=int, metavar="M", help="How many stations.  [default: 10]")
@output.seed_option
@click.option(
    "--capacity-ratio",
    type=float,
    multiple=True,
    metavar="X",
    help="Capacity over demand at the prices that ample capacity would give. Given twice, the "
    "first is for rendering and the second for bandwidth.  [default: 2]",
)
@click.option(
    "--total-capacity",
    type=float,
    nargs=2,
    metavar="RENDERING BANDWIDTH",
    help="The sums over all stations, instead of a ratio.",
)
@_range_option("--alpha", "The range of the rendering benefit.  [default: 30 35]")
@_range_option("--beta", "The range of the bandwidth benefit.  [default: 10 15]")
@_range_option("--budget", "The range of budgets.  [default: 30 100]")
@click.option(
    "--irrational-share",
    type=float,
    metavar="X",
    help="The share of users with a fixed split.  [default: 0.2]",
)
@click.option("--fading", is_flag=True, help="Fade signals at random and, on a map, by distance.")
@click.option(
    "--reach", type=float, metavar="K", help="Use a map, with about K stations in a user's reach."
)
@click.option(
    "--radius-km", type=float, metavar="KM", help="Use a map, with this radius where none is given."
)
@_positions_option("--station-positions", "stations")
@_positions_option("--user-positions", "users")
@click.option(
    "--area",
    type=float,
    nargs=4,
    metavar="SOUTH WEST NORTH EAST",
    help="Use a map of this region, in degrees, and leave out the positions beyond it.",
)
@_station_option("--rendering-capacity")
@_station_option("--bandwidth-capacity")
@_station_option("--rendering-cost")
@_station_option("--bandwidth-cost")
@click.option(
    "--cost-per-km",
    type=float,
    nargs=2,
    metavar="RENDERING BANDWIDTH",
    help="Use a map, where a km adds this to the unit costs.",
)
@click.option("--mu", type=float, metavar="X", help="The scale of rendering.  [default: 4]")
@click.option("--noise", type=POWER, help="Noise in one unit of bandwidth, such as -107dBm.")
@_power_option("--signal", "The range of signals, such as -90dBm -70dBm.")
@_power_option("--interference", "The range of interference.")
@click.option("--rendering-unit", metavar="NAME", help="For reports, such as TFLOPS.")
@click.option("--bandwidth-unit", metavar="NAME", help="For reports, such as MHz.")
@click.option("--currency", metavar="NAME", help="For reports, such as EUR.")
@click.option(
    "--family",
    type=click.Choice(FAMILIES),
    help="A kind of market that is hard to solve. It goes with only the size and the seed.",
)
@_range_option("--rendering-price-band", "By default the paper's, where that is usable.")
@_range_option("--bandwidth-price-band", "By default the paper's, where that is usable.")
@click.option("--out", type=click.Path(dir_okay=False), help="Write here, not to standard output.")
@click.option("--json", is_flag=True, hidden=True, expose_value=False)
def generate_command(out: str | None, **options: Any) -> None:
    """Draw a random scenario, as JSON.

    By default it is the paper's setting, with ample capacity.

    \b
    Examples:
      edgemarket generate --capacity-ratio 0.5 --out market.json
      edgemarket generate --users 5000 --stations 200 --reach 20 --fading --out city.json
      edgemarket generate --station-positions cells.csv --area 48.1 16.3 48.3 16.5 --out mine.json
    """
    from edgemarket.files.scenario import save_scenario, scenario_text
    from edgemarket.files.site_list import load_sites
    from edgemarket.model.generate import generate
    from edgemarket.model.geography import Box
    from edgemarket.reports.site_list import provenance
    from edgemarket.reports.text import printable

    def say(sentence: object) -> None:
        command = click.get_current_context().command
        click.echo(output.with_flags(printable(str(sentence)), command), err=True)

    given = {name: value for name, value in options.items() if value not in (None, ())}
    files = {table: given.get(f"{table[:-1]}_positions") for table in ("stations", "users")}
    require_separate_files([None if out == "-" else out], files.values())
    with output.plain_warnings():
        warnings.showwarning = lambda message, *_, **__: say(f"Warning: {message}")
        lists = {
            table: load_sites(file, table) for table, file in files.items() if file is not None
        }
        given.update({f"{table[:-1]}_positions": listed for table, listed in lists.items()})
        scenario = generate(**given)

    for table, listed in lists.items():
        if "area" in given:
            listed = listed.take(Box(*given["area"]).holds(listed.positions))
        _require_count(table, given.get(table), len(listed))
        for sentence in provenance(listed, scenario, given):
            say(sentence)
    if out in (None, "-"):
        output.print_text(scenario_text(scenario))
    else:
        save_scenario(scenario, str(out))


def _require_count(table: str, asked: int | None, positions: int) -> None:
    if asked not in (None, positions):
        raise click.UsageError(
            f"--{table} asks for {asked}, but the file has {positions} positions; drop --{table}."
        )
