"""What the audit page and the terminal summary say about checks and rounds, and in which units."""

from collections.abc import Sequence
from typing import NamedTuple

from edgemarket.audit.outcome import Audit, Outcome, RoundAudit
from edgemarket.reports.unit_names import Units


class CheckText(NamedTuple):
    """What holds if a check passes, what is wrong if it fails, and what it means."""

    claim: str
    fault: str
    meaning: str


class CheckLine(NamedTuple):
    """One check of one audit. `caveat` says why it was skipped, or which rounds it leaves out."""

    name: str
    outcome: Outcome
    headline: str
    meaning: str
    caveat: str


# In the order in which they are shown.
CHECK_TEXTS = {
    "code": CheckText(
        "The contract's code is edgemarket's.",
        "The contract could not be shown to be edgemarket's.",
        "The contract is the program on the ledger that holds the money. It must be a released "
        "version, created in the usual way, so that it has no hidden rules or balances.",
    ),
    "bids": CheckText(
        "The record of terms, bids and cancellations is complete.",
        "The record of terms, bids and cancellations is incomplete or altered.",
        "The contract announces each step in a log, and keeps a digest: a short fingerprint that "
        "changes if any entry is lost or altered. The log must give the same digest.",
    ),
    "allocations": CheckText(
        "The record of prices and allocations is complete.",
        "The record of prices and allocations is incomplete or altered.",
        "An allocation says which station serves a user, with how much, and for what payment. "
        "The logged allocations must give the digest that the contract keeps of them.",
    ),
    "coverage": CheckText(
        "Each bid is settled exactly once.",
        "A bid was left out, settled twice or made up.",
        "To settle a bid is to decide whether it is served and what it pays. A finalised round "
        "must have one such decision for each bid, and none for anyone who did not bid.",
    ),
    "prices": CheckText(
        "Both prices are within their bands.",
        "A price is outside its band.",
        "A band is the lowest and the highest price that the provider announced before the "
        "bidding. Rendering has one, and bandwidth has another.",
    ),
    "purchases": CheckText(
        "Each served user gets what its bid asks for.",
        "A user got other amounts than its bid asks for.",
        "A bid gives a budget and says how much the user values each resource. The audit works "
        "out afresh which amounts suit that user best at the round's prices.",
    ),
    "payments": CheckText(
        "Each payment is exact, and within its budget.",
        "A user was charged the wrong amount.",
        "A payment must be the amounts bought times their prices, and no more than the budget, "
        "which is the most that the user agreed to pay in one round.",
    ),
    "capacity": CheckText(
        "No station is overfilled.",
        "A station is overfilled, or does not exist.",
        "A station's capacity is the most rendering and bandwidth that it can supply. What its "
        "users bought must fit within the capacity that the provider announced.",
    ),
    "stations": CheckText(
        "Each user was served only by a station that its bid accepted.",
        "A user was given a station that its bid did not accept.",
        "A bid can name the stations that it accepts, such as those near the user. A bid that "
        "names none accepts any.",
    ),
    "allowances": CheckText(
        "No bid was charged more than its allowance.",
        "A bid was charged more than its allowance.",
        "A bid can stand for many rounds. Its allowance is the most that the user agreed to pay "
        "over all of those rounds together.",
    ),
    "end_times": CheckText(
        "No bid was charged for a round that ends after its end time.",
        "A bid was charged for a round that ends after its end time.",
        "A bid's end time is when the user wants the service to stop. The bid may be charged "
        "only for rounds that are over by then.",
    ),
    "funds": CheckText(
        "The record of deposits and withdrawals is complete.",
        "The record of deposits and withdrawals is incomplete or altered.",
        "The log of all money paid into and taken out of the contract must give the digest that "
        "the contract keeps of it.",
    ),
    "money": CheckText(
        "The money adds up, and is all there.",
        "The money does not add up, or some is missing.",
        "The users' payments must equal the provider's revenue. The contract must owe exactly "
        "what was deposited and not withdrawn, and hold at least that much.",
    ),
    "balances": CheckText(
        "Each balance follows from its history.",
        "A balance does not follow from its history.",
        "A balance is the money that an account has in the contract. The audit rebuilds each one "
        "from that account's deposits, bids, payments and withdrawals.",
    ),
    "inputs": CheckText(
        "The oracle worked from the provider's scenario.",
        "The oracle's inputs do not match the scenario given.",
        "The oracle is the program that picks prices and stations, and it records a fingerprint "
        "of its inputs. The scenario is the provider's file of costs and positions.",
    ),
    "reach": CheckText(
        "Each user is within its station's reach.",
        "A user was given a station that cannot reach it.",
        "The provider's scenario says where users and stations are, and how far each station "
        "reaches.",
    ),
    "profit": CheckText(
        "The profit is within its proven bound.",
        "The profit is higher than should be possible.",
        "The bound is a profit that no allowed choice of prices and stations can exceed. A "
        "profit above it would mean that a rule was broken or a figure is wrong.",
    ),
}

NO_SCENARIO = "It needs the provider's scenario file, which this audit was not given."
_NEED_FINALISED = {"coverage", "reach", "profit"}
_NEED_SCENARIO = {"inputs", "reach", "profit"}


def units_of(audit: Audit) -> Units:
    """The units of an audit's money, rendering and bandwidth."""
    return Units(audit.symbol, audit.rendering_unit, audit.bandwidth_unit)


def status_of(one: RoundAudit) -> str:
    """A round that expired is called void, which says what it means for the users."""
    return "void" if one.status == "expired" else one.status


def check_lines(audit: Audit) -> list[CheckLine]:
    """The checks that this audit has, each worded for its outcome."""
    lines = []
    for name in sorted(audit.checks, key=list(CHECK_TEXTS).index):
        outcome, (claim, fault, meaning) = audit.checks[name], CHECK_TEXTS[name]
        headline, caveat = fault, ""
        if outcome == "skipped":
            headline = f"The audit did not check whether {claim[0].lower()}{claim[1:]}"
            caveat = _why_skipped(name, audit)
        elif outcome == "passed":
            headline = claim
            if name in _NEED_FINALISED and (settling := still_settling(audit.rounds)):
                caveat = f"This covers only the finalised rounds. {settling}"
        lines.append(CheckLine(name, outcome, headline, meaning, caveat))
    return lines


def _why_skipped(name: str, audit: Audit) -> str:
    rounds, checks = audit.rounds, audit.checks
    if not rounds:
        return "No round has been opened yet."
    if name in ("balances", "allowances") and checks.get("balances") == "skipped":
        return "It needs every round, and this audit read only some."
    if name in _NEED_FINALISED and all(one.status != "finalised" for one in rounds):
        return f"No round in this audit has been finalised. {still_settling(rounds)}".rstrip()
    if all(one.prices is None for one in rounds):
        return "No round in this audit has been given prices."
    if name in _NEED_SCENARIO:
        if checks.get("inputs") == "failed":
            return "It needs the scenario that the oracle used, and the one given does not match."
        if checks.get("bids") == "failed":
            return "It needs both the provider's scenario file and a complete record of the bids."
        if checks.get("inputs") != "passed":
            return NO_SCENARIO
        if name == "profit":
            return "No bound was proven for these rounds."
    if name == "capacity":
        return "The log that gives the stations' capacities is missing."
    return "The rounds in this audit do not hold all that it needs."


def still_settling(rounds: Sequence[RoundAudit]) -> str:
    """A sentence that names the rounds being settled, or "" if there is none."""
    numbers = [str(one.round) for one in rounds if one.status == "settling"]
    if len(numbers) > 1:
        return f"Rounds {', '.join(numbers[:-1])} and {numbers[-1]} are still being settled."
    return f"Round {numbers[0]} is still being settled." if numbers else ""
