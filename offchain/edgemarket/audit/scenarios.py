"""Finds, among the provider's scenarios, the one that each round was settled with."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from typing import NamedTuple, TypeAlias

from edgemarket.contract.history import History
from edgemarket.contract.market import MarketContract
from edgemarket.contract.records import Finding
from edgemarket.model.arguments import whole_number, wrong_type
from edgemarket.model.scenario import Scenario
from edgemarket.oracle.input_hash import input_hash, recorded_settings
from edgemarket.oracle.inputs import round_scenario

# In a mapping, a number is the round that the scenario is for, and a text is its name.
Scenarios: TypeAlias = (
    Scenario | Sequence[Scenario] | Mapping[int, Scenario] | Mapping[int | str, Scenario] | None
)


class Candidate(NamedTuple):
    name: str
    round: int | None
    scenario: Scenario


class Choice(NamedTuple):
    """`scenario` gives a round's names and positions. `name` is set if its input hash fits too."""

    scenario: Scenario | None = None
    name: str | None = None
    fault: str | None = None
    notice: str | None = None


def candidates(given: Scenarios) -> list[Candidate]:
    """Check a caller's `scenario` argument."""
    named: dict[object, object]
    if isinstance(given, Mapping):
        named = dict(given.items())
    elif isinstance(given, list | tuple):
        named = {f"scenario {position}": each for position, each in enumerate(given, 1)}
    else:
        named = {} if given is None else {"the scenario": given}
    found = []
    for key, scenario in named.items():
        if not isinstance(scenario, Scenario):
            raise wrong_type("scenario", scenario, "a Scenario, or a list or mapping of them")
        if isinstance(key, str):
            found.append(Candidate(key, None, scenario))
        else:
            number = whole_number("round", key, 1)
            found.append(Candidate(f"the scenario for round {number}", number, scenario))
    return found


def choose(market: MarketContract, history: History, given: Sequence[Candidate]) -> Choice:
    """The first scenario that fits the round. One given for that very round excludes the others."""
    own = [each for each in given if each.round == history.number]
    pool = own or [each for each in given if each.round is None]
    # With a bid missing from the logs, the hash would blame the scenario wrongly.
    is_checkable = history.state.is_priced and history.has_every_bid
    labels, conflict = None, None
    for name, _, provider in pool:
        scenario, fit, remark = market.match_stations(history, provider)
        if fit == "contradicted":
            conflict = remark
        elif is_checkable and _has_hash(market, history, scenario):
            return Choice(scenario, name, notice=None if fit == "exact" else remark)
        elif fit != "doubtful":
            labels = labels or scenario
    if not (pool and is_checkable):
        return Choice(labels)
    return Choice(labels, fault=conflict if conflict and not labels else _mismatch(market, history))


def _has_hash(market: MarketContract, history: History, provider: Scenario | None) -> bool:
    recorded = history.state.settlement.input_hash
    settings, scenario = (
        recorded_settings(recorded),
        round_scenario(history, market.decimals, provider),
    )
    return settings is not None and input_hash(history, scenario, settings) == recorded


def _mismatch(market: MarketContract, history: History) -> str:
    if recorded_settings(history.state.settlement.input_hash) is None:
        return "The recorded input hash was not made by this version of edgemarket's oracle."
    if _has_hash(market, history, None):
        return "The oracle settled with no scenario file, as if serving cost nothing."
    return (
        "The recorded input hash is not this scenario's: the oracle had other costs, positions, "
        "reach or addresses. Give the file that it used for this round too."
    )


def fits(given: Sequence[Candidate], choices: Mapping[int, Choice]) -> Iterator[Finding]:
    """Which rounds each scenario fits, unless there is only one and it fits them all."""
    if len(given) == 1 and not any(choice.fault for choice in choices.values()):
        return
    for name, *_ in given:
        numbers = [number for number, choice in choices.items() if choice.name == name]
        runs = [
            [n for _, n in run] for _, run in groupby(enumerate(numbers), lambda p: p[1] - p[0])
        ]
        spans = ", ".join(f"{run[0]} to {run[-1]}" if run[1:] else f"{run[0]}" for run in runs)
        rounds = f"round{'s' * (len(numbers) > 1)} {spans}" if numbers else "no round"
        yield Finding("inputs", f"By the input hashes, {name} fits {rounds}.")
