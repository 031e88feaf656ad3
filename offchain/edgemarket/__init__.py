"""A market for base-station rendering and bandwidth, settled on a ledger that checks its oracle.

The names below are the public API; every submodule is internal. They load at first use, so that
solving never imports web3 and the command starts quickly.
"""

import importlib
import sys
from types import ModuleType
from typing import TYPE_CHECKING

__version__ = "0.2.0"

_MODULES = {
    "EdgemarketError": "model.errors",
    "InputError": "model.errors",
    "OperationError": "model.errors",
    "Market": "model.parties",
    "Stations": "model.parties",
    "Users": "model.parties",
    "Scenario": "model.scenario",
    "Result": "model.result",
    "Progress": "solvers.run",
    "best_responses": "model.response",
    "utility": "model.utility",
    "check": "model.checker",
    "solve": "solvers.solve",
    "load_scenario": "files.scenario",
    "save_scenario": "files.scenario",
    "load_result": "files.result",
    "load_sites": "files.site_list",
    "save_report": "reports.saving",
    "generate": "model.generate",
    "deploy": "client.entry",
    "connect": "client.entry",
    "Client": "client.client",
    "demo": "client.demo",
    "DemoResult": "client.demo",
    "audit": "client.entry",
    "Audit": "audit.outcome",
}

__all__ = [
    "Audit",
    "Client",
    "DemoResult",
    "EdgemarketError",
    "InputError",
    "Market",
    "OperationError",
    "Progress",
    "Result",
    "Scenario",
    "Stations",
    "Users",
    "audit",
    "best_responses",
    "check",
    "connect",
    "demo",
    "deploy",
    "generate",
    "load_result",
    "load_scenario",
    "load_sites",
    "save_report",
    "save_scenario",
    "solve",
    "utility",
]

if TYPE_CHECKING:
    from edgemarket.audit.outcome import Audit
    from edgemarket.client.client import Client
    from edgemarket.client.demo import DemoResult, demo
    from edgemarket.client.entry import audit, connect, deploy
    from edgemarket.files.result import load_result
    from edgemarket.files.scenario import load_scenario, save_scenario
    from edgemarket.files.site_list import load_sites
    from edgemarket.model.checker import check
    from edgemarket.model.errors import EdgemarketError, InputError, OperationError
    from edgemarket.model.generate import generate
    from edgemarket.model.parties import Market, Stations, Users
    from edgemarket.model.response import best_responses
    from edgemarket.model.result import Result
    from edgemarket.model.scenario import Scenario
    from edgemarket.model.utility import utility
    from edgemarket.reports.saving import save_report
    from edgemarket.solvers.run import Progress
    from edgemarket.solvers.solve import solve
else:

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module 'edgemarket' has no attribute {name!r}")
        return getattr(importlib.import_module(f"edgemarket.{_MODULES[name]}"), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]

    class _Package(ModuleType):
        """Keeps `edgemarket.audit` the function after the subpackage of that name is imported."""

        def __setattr__(self, name: str, value: object) -> None:
            if not (name in _MODULES and isinstance(value, ModuleType)):
                super().__setattr__(name, value)

    sys.modules[__name__].__class__ = _Package
