"""Makes every way out of a step name the transactions that it broadcast, and their fate."""

from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Literal

from edgemarket.model.errors import EdgemarketError

_MOST_KEPT, _MOST_NAMED = 1000, 5
_FATES = {
    "pending": "was sent, and may still be mined, or have been. Look it up before you repeat it",
    "mined": "was mined, so do not repeat it",
    "reverted": "was mined but failed, so only its fee was paid",
    "replaced": "can no longer be mined",
}


@dataclass
class Broadcast:
    """What is known of one call at one nonce. Each change of its fee adds a hash."""

    account: str
    nonce: int
    creates: str | None
    hashes: list[str] = field(default_factory=list)
    state: Literal["unsent", "pending", "mined", "reverted", "replaced"] = "unsent"

    @property
    def name(self) -> str:
        # A node that signs is the one that gives the hash, and its answer can be lost.
        return self.hashes[-1] if self.hashes else f"number {self.nonce} of {self.account}"

    def sentence(self) -> str:
        text = f"Transaction {self.name} {_FATES[self.state]}."
        if self.state == "pending" and len(self.hashes) > 1:
            text += f" At most one of it and {', '.join(self.hashes[:-1])} can be mined."
        if self.creates and self.state in ("pending", "mined"):
            text += f" The contract's address is {self.creates}."
        return text


_journals: ContextVar[tuple[deque[Broadcast], ...]] = ContextVar("journals", default=())


def record(broadcast: Broadcast) -> None:
    for journal in _journals.get():
        journal.append(broadcast)


@contextmanager
def naming_transactions() -> Iterator[deque[Broadcast]]:
    """Tell whatever is raised inside about the transactions that this thread broadcast there."""
    journal: deque[Broadcast] = deque(maxlen=_MOST_KEPT)
    token = _journals.set((*_journals.get(), journal))
    try:
        yield journal
    except BaseException as error:
        annotate(error, *journal)
        raise
    finally:
        _journals.reset(token)


def annotate(error: BaseException, *broadcasts: Broadcast) -> None:
    """Add to the message of our own error, and a note to any other, such as KeyboardInterrupt."""
    sent = [each for each in broadcasts if each.state != "unsent"]
    if not sent:
        return
    vars(error).update(
        transaction=sent[-1].hashes[-1] if sent[-1].hashes else None,
        transaction_state=sent[-1].state,
        transactions=[hash_ for each in sent for hash_ in each.hashes],
    )
    for sentence in (each.sentence() for each in sent[-_MOST_NAMED:]):
        if not isinstance(error, EdgemarketError):
            if sentence not in getattr(error, "__notes__", ()):
                error.add_note(sentence)
        elif sentence not in str(error):
            error.args = (f"{error} {sentence}",)
