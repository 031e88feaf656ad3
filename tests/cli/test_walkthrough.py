"""docs/guides/walkthrough.md, with a shell for each of its terminals. Only the port is changed."""

import os
import re
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from pathlib import Path

from tests.stage import CLEAN

PAGE = Path(__file__).resolve().parents[2] / "docs" / "guides" / "walkthrough.md"
READY = {"Chain": "Listening on", "Oracle": "takes bids until"}


class Terminal:
    def __init__(self, folder, name):
        self.screen, self._blocks = folder / f"{name}.screen", 0
        env = {name: value for name, value in os.environ.items() if name not in CLEAN}
        env |= {"PATH": f"{Path(sys.executable).parent}:{env['PATH']}", "no_proxy": "127.0.0.1"}
        with self.screen.open("w") as screen:
            streams = {"stdin": subprocess.PIPE, "stdout": screen, "stderr": screen}
            self._shell = subprocess.Popen(
                ["bash", "-e"], cwd=folder, env=env, start_new_session=True, **streams
            )

    def enter(self, block, until=None):
        self._blocks += 1
        done = f"block {self._blocks} is done"
        self._shell.stdin.write(f"{block}\necho {done}\n".encode())
        self._shell.stdin.flush()
        wait_for(re.escape(until or done), [self])

    def is_alive(self):
        return self._shell.poll() is None

    def close(self):
        with suppress(ProcessLookupError):
            os.killpg(self._shell.pid, signal.SIGKILL)
        self._shell.communicate()


def wait_for(pattern, terminals):
    deadline = time.monotonic() + 240
    while not re.search(pattern, shown := "\n".join(t.screen.read_text() for t in terminals)):
        assert all(terminal.is_alive() for terminal in terminals), shown
        assert time.monotonic() < deadline, f"{pattern} is not in:\n{shown}"
        time.sleep(0.05)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return str(server.getsockname()[1])


def test_the_walkthrough_runs_as_written_and_prints_what_it_shows(tmp_path):
    page, terminals = PAGE.read_text().replace("8545", free_port()), {}
    with ExitStack() as stack:
        for language, block in re.findall(r"```(\w+)\n(.*?)```", page, re.DOTALL):
            if language == "text":
                for line in block.splitlines():
                    pattern = ".*".join(re.escape(part.strip()) for part in line.split("..."))
                    wait_for(pattern, terminals.values())
                continue
            name = block.split()[1]
            if name not in terminals:
                terminals[name] = Terminal(tmp_path, name)
                stack.callback(terminals[name].close)
            terminals[name].enter(block, READY.get(name))
    assert len(terminals) == 6
    assert (tmp_path / "report.html").is_file()
