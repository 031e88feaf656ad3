from edgemarket.chain.connection import open_node
from edgemarket.chain.keys import development_key
from edgemarket.chain.sender import Sender
from edgemarket.client.relayer import relay
from edgemarket.contract.versions import market_at
from tests.contracts.chain import anvil_chain
from tests.contracts.market import Market, signature, signer
from tests.nodes import faulty_proxy, rpc

BURNS_GAS = 2


def test_a_wallet_that_turns_greedy_after_the_check_does_not_sink_the_batch():
    with anvil_chain() as chain:
        market = Market(chain)
        market.open()
        bid, (key, owner) = market.bid(), signer(999)
        wallet = chain.mock("Wallet", owner, 0).address
        signed = {}
        for its_key, bidder in [(key, wallet), *map(signer, range(20))]:
            market.fund(bidder, bid.budget)
            message = market.message(bidder, bid)
            signed[bidder] = message._replace(signature=signature(its_key, message.digest()))

        def turn_greedy(exchange):
            if exchange.method == "eth_sendRawTransaction":
                habit_and_owner = f"0x{BURNS_GAS << 160 | int(owner, 16):064x}"
                rpc(chain.url, "anvil_setStorageAt", wallet, "0x0", habit_and_owner)

        with faulty_proxy(chain.url, turn_greedy) as url:
            node = open_node(url)
            relayed = relay(
                market_at(node, market.address), Sender(node, development_key(2)), 1, signed
            )

    assert (relayed.placed, [name for name, _ in relayed.skipped]) == (20, [wallet])
