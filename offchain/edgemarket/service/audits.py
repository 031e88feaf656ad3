"""Audits of past rounds. Each reads the whole history, so they run one at a time and are kept."""

import json
import threading
from concurrent.futures import Future
from typing import NamedTuple

from edgemarket.audit.auditor import audit_market
from edgemarket.contract.standing.market import StandingMarket
from edgemarket.reports.audit_page import audit_html
from edgemarket.service.errors import ApiError
from edgemarket.service.index import PastRound

_KEPT, _WAITING = 6, 3


class Report(NamedTuple):
    json: bytes
    html: bytes


class Audits:
    """The provider's scenario is never given to an audit, whose report would show its costs."""

    def __init__(self, market: StandingMarket) -> None:
        self._market, self._running = market, threading.Lock()
        self._reports: dict[object, Future[Report]] = {}

    def report(self, past: PastRound) -> Future[Report]:
        """Start the audit, unless it is known or under way. Only one thread may call this."""
        key = past.number, past.state
        future = self._reports.pop(key, None)
        if future is None or (future.done() and future.exception()):
            if sum(not each.done() for each in self._reports.values()) >= _WAITING:
                problem = "Other audits are running. Try again soon, or run `edgemarket audit`."
                raise ApiError(429, "audits_busy", problem, retry_after=10)
            future = Future()
            future.set_running_or_notify_cancel()  # A caller who gives up does not cancel it.
            threading.Thread(target=self._run, args=(past.number, future), daemon=True).start()
        self._reports[key] = future
        for old in [each for each, report in self._reports.items() if report.done()][:-_KEPT]:
            del self._reports[old]
        return future

    def _run(self, number: int, future: Future[Report]) -> None:
        try:
            with self._running:
                audit = audit_market(self._market, round=number)
                report = Report(json.dumps(audit.to_dict()).encode(), audit_html(audit).encode())
        except Exception as error:
            future.set_exception(error)
        else:
            future.set_result(report)
