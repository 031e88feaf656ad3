"""The public functions that give a client, or use one."""

import logging
from typing import Any

from edgemarket.audit.outcome import Audit
from edgemarket.audit.scenarios import Scenarios
from edgemarket.chain.accounts import Signer, as_signer
from edgemarket.chain.addresses import ZERO_ADDRESS, checksummed, parse_address
from edgemarket.chain.connection import Endpoint, open_node
from edgemarket.chain.journal import naming_transactions
from edgemarket.chain.node import Node
from edgemarket.chain.sender import Sender
from edgemarket.client.client import Client
from edgemarket.client.remote_relayer import RemoteRelayer
from edgemarket.client.role import Coins
from edgemarket.client.steps import Deployed
from edgemarket.contract.standing.version import MAX_PERIOD
from edgemarket.contract.units import parse_money
from edgemarket.contract.versions import deploy_market, market_at
from edgemarket.model.arguments import require_type, seconds, whole_number
from edgemarket.model.errors import InputError
from edgemarket.model.quantities import parse_duration

_log = logging.getLogger(__name__)

_PUBLIC_CONFIRMATIONS = 2


def deploy(
    w3: Endpoint,
    *,
    account: Signer,
    token: str | None = None,
    provider: str | None = None,
    period: int | str | None = None,
    lead: int | str | None = None,
    operator: str | None = None,
    confirmations: int | None = None,
    patience: float = Sender.patience,
    max_fee: Coins | None = None,
) -> Client:
    """Deploy a market, and return a client that acts as `account`.

    `provider` opens the rounds and takes the revenue, for good; by default it is `account`.
    `token` is the ERC-20 to trade in; by default the market trades in the chain's own coin.

    With a `period`, in seconds or as text such as "5m", it is a standing market. Each round's bids
    close `lead` seconds before its service starts; the default and the most is one period. The
    `operator` publishes and settles; by default that is the provider.

    The other arguments are those of `connect`. The client's `deployment` has the transaction.
    """
    asset = ZERO_ADDRESS if token is None else parse_address(token, "token")
    schedule = _schedule(period, lead, operator)
    sender = sender_for(open_node(w3), account, confirmations, patience, max_fee)
    owner = sender.address if provider is None else checksummed(parse_address(provider, "provider"))
    if provider is not None and owner.lower() == asset != ZERO_ADDRESS:
        raise InputError("The provider is the token's own contract; give a wallet's address.")
    if owner != sender.address and not (sender.node.code(owner) or sender.node.balance(owner)):
        _log.warning("The provider %s has no code and no coins on this chain; check it.", owner)
    with naming_transactions():
        market, receipt = deploy_market(sender, asset, owner, **schedule)
    deployment = Deployed(
        contract=market.address,
        chain_id=market.node.chain_id,
        provider=owner,
        block=receipt.block,
        receipts=(receipt,),
    )
    return Client(market, sender, deployment, trust_unverified=True)


def connect(
    w3: Endpoint,
    contract: str,
    *,
    account: Signer | None = None,
    confirmations: int | None = None,
    patience: float = Sender.patience,
    max_fee: Coins | None = None,
    trust_unverified: bool = False,
    relayer: str | None = None,
) -> Client:
    """A client for the market at the address `contract`.

    Args:
        w3: A Web3 or AsyncWeb3, whose provider and middleware carry every request; or a node's
            http(s) URL, ws(s) URL or IPC path.
        contract: The market's address.
        account: Who acts: a LocalAccount, or an address that `w3` signs for. Without one, the
            client can only read.
        confirmations: How many blocks to wait for on top of a transaction's own. The default is
            2, or 0 on a development chain.
        patience: The seconds after which a waiting transaction is sent again with a higher fee.
        max_fee: The most that one transaction's gas may cost, in the chain's own coin. Without it,
            only a price far above the recent level is refused.
        trust_unverified: Deposit and bid even if the contract is not known to be a released one.
        relayer: The URL of a standing market's service, through which a user's steps then go.
    """
    require_type("trust_unverified", trust_unverified, bool, "True or False")
    node = open_node(w3)
    sender = (
        None if account is None else sender_for(node, account, confirmations, patience, max_fee)
    )
    remote, market = None if relayer is None else RemoteRelayer(relayer), market_at(node, contract)
    market.require_options(relayer=relayer)
    return Client(market, sender, trust_unverified=trust_unverified, relayer=remote)


def audit(
    rpc: Endpoint, contract: str, *, round: int | None = None, scenario: Scenarios = None
) -> Audit:
    """Check every round of a contract, or one: short for `connect(rpc, contract).audit(...)`."""
    return connect(rpc, contract).audit(round=round, scenario=scenario)


def _schedule(
    period: int | str | None, lead: int | str | None, operator: str | None
) -> dict[str, Any]:
    if period is None:
        if (lead, operator) != (None, None):
            raise InputError("`lead` and `operator` are for a standing market; give `period` too.")
        return {}
    length = whole_seconds("period", period, MAX_PERIOD)
    return {
        "period": length,
        "lead": length if lead is None else whole_seconds("lead", lead, length),
        "operator": None if operator is None else parse_address(operator, "operator"),
    }


def whole_seconds(name: str, value: object, most: int) -> int:
    length = parse_duration(name, value)
    if not (1 <= length <= most and length == int(length)):
        raise InputError(f"`{name}` is out of range; give whole seconds, from 1 to {most:,}.")
    return int(length)


def sender_for(
    node: Node, account: Signer, confirmations: int | None, patience: float, max_fee: Coins | None
) -> Sender:
    signer, patience = as_signer(account), seconds("patience", patience)
    if confirmations is None:
        confirmations = 0 if node.is_development else _PUBLIC_CONFIRMATIONS
    wei = None if max_fee is None else parse_money(max_fee, 18, "max fee")
    depth = whole_number("confirmations", confirmations, 0)
    return Sender(node, signer, depth, patience, max_fee=wei)
