"""Atomic writes: an output file is either written completely or left as it was."""

import os
import secrets
from pathlib import Path

from edgemarket.model.errors import InputError


def write_whole(path: str | Path, content: str | bytes) -> None:
    """Write a temporary file, then rename it over the target. Text is saved as UTF-8."""
    data = content.encode() if isinstance(content, str) else content
    try:
        if Path(path).is_char_device() or Path(path).is_fifo():
            Path(path).write_bytes(data)
        else:
            _replace(Path(path).resolve(), data)
    except (OSError, ValueError, RuntimeError) as error:  # Also a NUL in the name, or a link loop.
        reason = getattr(error, "strerror", None) or "this is not a usable path"
        raise InputError(
            f"Cannot write {path}: {reason}. Choose a file in a writable folder with room.",
            code="unwritable_file",
        ) from None


def _replace(target: Path, data: bytes) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.parent / f".{secrets.token_hex(8)}.part"
    try:
        with draft.open("xb") as file:
            if target.is_file():
                draft.chmod(target.stat().st_mode)
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
