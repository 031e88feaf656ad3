"""The client: one method for each command, for every role."""

from functools import cached_property

from web3.contract import Contract

from edgemarket.audit.auditor import audit_market
from edgemarket.audit.outcome import Audit
from edgemarket.audit.scenarios import Scenarios
from edgemarket.chain.addresses import parse_address
from edgemarket.client.oracle_role import OracleRole
from edgemarket.client.provider_role import ProviderRole
from edgemarket.client.relayer_role import RelayerRole
from edgemarket.client.role import ProgressCallback
from edgemarket.client.status import Status, read_status
from edgemarket.client.user_role import UserRole
from edgemarket.model.arguments import (
    require_function,
    whole_number,
)


class Client(ProviderRole, UserRole, RelayerRole, OracleRole):
    """One market, as seen by one account. Get one from `deploy` or `connect`.

    Methods have the commands' names, and keywords the flags' names. Money is in coins, and exact.
    A method that sends returns once its transactions are mined. Threads may share a client.
    With `unsigned=True` it sends nothing, and its result lists the transactions for a multisig.
    """

    def __repr__(self) -> str:
        return f"<edgemarket.Client for {self.address}, account {self.account}>"

    @property
    def chain_id(self) -> int:
        return self._market.node.chain_id

    @cached_property
    def contract(self) -> Contract:
        """The market as an ordinary web3 contract."""
        eth, abi = self._market.node.w3.eth, self._market.version.abi.entries
        contract: Contract = eth.contract(self.address, abi=abi)  # type: ignore[call-overload]
        return contract

    @property
    def unverified(self) -> str | None:
        """Why the contract is not known to be one that edgemarket has released; None if it is."""
        return self._market.verification_failure

    def status(self, *, address: str | None = None, round: int | None = None) -> Status:
        """A round, by default the latest, and the bid and money of `address` or this account."""
        shown = self.account if address is None else address
        return read_status(
            self._market, round, None if shown is None else parse_address(shown, "address")
        )

    def audit(
        self,
        *,
        round: int | None = None,
        scenario: Scenarios = None,
        progress: ProgressCallback = None,
    ) -> Audit:
        """Check every round, or one, as of the node's latest block.

        A fault does not raise: it makes the verdict "failed". The provider's `scenario` adds names
        and positions, the check of the recorded input hash, and the profit with its bound. If it
        changed between rounds, give a list, or a mapping from a round's number or from a name.
        """
        require_function("progress", progress)
        number = None if round is None else whole_number("round", round, 1)
        return audit_market(self._market, round=number, scenario=scenario, progress=progress)
