"""The stored files of format 1, and ways to vary them."""

import json
from pathlib import Path

import pytest

from edgemarket import InputError

VERSION_1 = Path(__file__).parent / "version1"
ABSENT = object()


def changed(name, place="", value=ABSENT):
    """A stored document with the value at a place such as "users.1.gamma" set or removed."""
    document = json.loads((VERSION_1 / name).read_text())
    if place:
        *parents, last = (int(step) if step.isdigit() else step for step in place.split("."))
        holder = document
        for step in parents:
            holder = holder[step]
        holder[last] = value
        if value is ABSENT:
            del holder[last]
    return document


def written(path, content):
    if not isinstance(content, str | bytes):
        content = json.dumps(content)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def refusal(load, *arguments, **options):
    with pytest.raises(InputError) as caught:
        load(*arguments, **options)
    return str(caught.value)
