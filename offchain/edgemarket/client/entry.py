"""The public functions that give a client, or use one."""

from edgemarket.audit.outcome import Audit
from edgemarket.chain.accounts import Signer, as_signer
from edgemarket.chain.addresses import ZERO_ADDRESS, parse_address
from edgemarket.chain.connection import Endpoint, open_node
from edgemarket.chain.node import Node
from edgemarket.chain.sender import Sender
from edgemarket.client.client import Client
from edgemarket.client.steps import Deployed
from edgemarket.contract.versions import deploy_market, market_at
from edgemarket.model.arguments import seconds, whole_number
from edgemarket.model.scenario import Scenario

_PUBLIC_CONFIRMATIONS = 2


def deploy(
    w3: Endpoint,
    *,
    account: Signer,
    token: str | None = None,
    confirmations: int | None = None,
    patience: float = Sender.patience,
) -> Client:
    """Deploy a market whose provider is `account`, and return a client that acts as it.

    `token` is the ERC-20 to trade in; by default the market trades in the chain's own coin. The
    other arguments are those of `connect`. The client's `deployment` has the transaction.
    """
    asset = ZERO_ADDRESS if token is None else parse_address(token, "token")
    sender = _sender(open_node(w3), account, confirmations, patience)
    market, receipt = deploy_market(sender, asset)
    deployment = Deployed(
        contract=market.address,
        chain_id=market.node.chain_id,
        provider=sender.address,
        block=receipt.block,
        receipts=(receipt,),
    )
    return Client(market, sender, deployment)


def connect(
    w3: Endpoint,
    contract: str,
    *,
    account: Signer | None = None,
    confirmations: int | None = None,
    patience: float = Sender.patience,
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
    """
    node = open_node(w3)
    sender = None if account is None else _sender(node, account, confirmations, patience)
    return Client(market_at(node, contract), sender)


def audit(
    rpc: Endpoint, contract: str, *, round: int | None = None, scenario: Scenario | None = None
) -> Audit:
    """Check every round of a contract, or one: short for `connect(rpc, contract).audit(...)`."""
    return connect(rpc, contract).audit(round=round, scenario=scenario)


def _sender(node: Node, account: Signer, confirmations: int | None, patience: float) -> Sender:
    signer, patience = as_signer(account), seconds("patience", patience)
    if confirmations is None:
        confirmations = 0 if node.is_development else _PUBLIC_CONFIRMATIONS
    return Sender(node, signer, whole_number("confirmations", confirmations, 0), patience)
