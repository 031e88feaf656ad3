"""Starts the anvil that npm has installed, on a free port of this machine, for the benchmarks."""

import socket
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_ANVIL = Path(__file__).resolve().parents[1] / "node_modules" / "@foundry-rs"


@contextmanager
def anvil() -> Iterator[str]:
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    binary, url = next(_ANVIL.glob("anvil-*/bin/anvil*")), f"http://127.0.0.1:{port}"
    options = ["--host", "127.0.0.1", "--port", str(port), "--prune-history", "8", "--silent"]
    with subprocess.Popen([binary, *options]) as process:
        try:
            for _ in range(100):
                with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
                    break
                time.sleep(0.1)
            yield url
        finally:
            process.kill()
