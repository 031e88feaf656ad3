"""An index of the chain's logs by address and by topic."""

from bisect import bisect_left
from collections import defaultdict

from edgemarket.devchain.wire import Json


class LogIndex:
    """Holds logs in wire form. A query costs as much as its most selective condition matches."""

    def __init__(self) -> None:
        self._logs: list[Json] = []
        self._block_numbers: list[int] = []
        # Maps a field (0 for the address, then the topics) and its value to positions in `_logs`.
        self._positions: defaultdict[tuple[int, str], list[int]] = defaultdict(list)

    def add(self, block_number: int, log: Json) -> None:
        for key in enumerate(_fields(log)):
            self._positions[key].append(len(self._logs))
        self._logs.append(log)
        self._block_numbers.append(block_number)

    def remove_after(self, block_number: int) -> None:
        while self._logs and self._block_numbers[-1] > block_number:
            self._block_numbers.pop()
            for key in enumerate(_fields(self._logs.pop())):
                self._positions[key].pop()

    def find(self, first: int, last: int, conditions: list[set[str]]) -> list[Json]:
        """Copies of the matching logs in blocks `first` to `last`.

        `conditions` holds the accepted addresses, then the accepted values of each topic. An
        empty set accepts anything.
        """
        start, stop = (bisect_left(self._block_numbers, number) for number in (first, last + 1))

        def spans(field: int) -> list[tuple[list[int], int, int]]:
            lists = (self._positions.get((field, value), []) for value in conditions[field])
            return [(each, bisect_left(each, start), bisect_left(each, stop)) for each in lists]

        options = [spans(field) for field, accepted in enumerate(conditions) if accepted]
        if options:
            fewest = min(options, key=lambda option: sum(high - low for _, low, high in option))
            positions = sorted(n for each, low, high in fewest for n in each[low:high])
            candidates = [self._logs[position] for position in positions]
        else:
            candidates = self._logs[start:stop]
        return [
            {**log, "topics": list(log["topics"])}
            for log in candidates
            if _matches(_fields(log), conditions)
        ]


def _fields(log: Json) -> list[str]:
    return [log["address"], *log["topics"]]


def _matches(fields: list[str], conditions: list[set[str]]) -> bool:
    return len(conditions) <= len(fields) and all(
        not accepted or value in accepted
        for accepted, value in zip(conditions, fields, strict=False)
    )
