"""A relayer's step."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, TypeAlias

from edgemarket.chain.opcodes import require_cancun
from edgemarket.client import relayer, steps
from edgemarket.client.role import ProgressCallback, Role, step
from edgemarket.contract.messages import Message
from edgemarket.contract.versions import read_message
from edgemarket.model.arguments import (
    require_function,
    require_type,
)
from edgemarket.model.errors import InputError

SignedBid: TypeAlias = steps.Step | Mapping[str, Any] | str


class RelayerRole(Role):
    @step
    def relay(
        self,
        bids: SignedBid | Iterable[SignedBid],
        *,
        signature: str | bytes | None = None,
        progress: ProgressCallback = None,
        unsigned: bool = False,
    ) -> steps.Relayed:
        """Send other people's signed bids, and pay the gas. A bad one is skipped, with its reason.

        Each is what `bid(sign=True)` returned, its `message`, or that document as JSON text.
        A standing market also takes signed deposits, cancellations and withdrawals, in the order
        given. `signature` stands in where a document has none.
        """
        require_type("signature", signature, str | bytes | None, "bytes or hexadecimal text")
        require_function("progress", progress)
        require_type("bids", bids, steps.Step | Iterable, "signed bids")
        text = f"0x{bytes(signature).hex()}" if isinstance(signature, bytes) else signature
        messages: dict[int | str, Message] = {}
        damaged = []
        for index, bid in enumerate(
            [bids] if isinstance(bids, steps.Step | Mapping | str) else bids
        ):
            require_type("bids", bid, steps.Step | Mapping | str, "signed bids")
            try:
                messages[index] = read_message(
                    bid.message if isinstance(bid, steps.Step) else bid, text
                )
            except InputError as error:
                damaged.append(steps.Skipped(index, str(error)))
        number = self._market.open_round_number()
        require_cancun(self._market.node)
        if unsigned:
            planned = relayer.relay_calls(self._market, self._sender, number, messages)
            relayed = self._carry_out(*planned, unsigned=True)
        else:
            relayed = relayer.relay(self._market, self._sender, number, messages, progress)
        return replace(relayed, skipped=[*damaged, *relayed.skipped])
