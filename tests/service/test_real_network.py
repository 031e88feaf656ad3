"""The guide's steps, on an anvil that passes for a rollup: its own id, and a block a second."""

import json

from eth_account import Account

import edgemarket
from tests.nodes import anvil, rpc
from tests.service.support import BID, eventually, serve
from tests.stage import invoke
from tests.standing.town import TOWN


def test_an_operator_with_a_keystore_runs_a_market_with_confirmations(tmp_path):
    operator, user = Account.create(), Account.create()
    scenario, keystore, password = (tmp_path / name for name in ("m.json", "k.json", "password"))
    edgemarket.save_scenario(TOWN, scenario)
    keystore.write_text(json.dumps(operator.encrypt("a password", "pbkdf2", 2)))
    password.write_text("a password")
    with anvil("--chain-id", 8453, "--block-time", 1, "--mnemonic-random") as url:
        for account in (operator, user):
            rpc(url, "anvil_setBalance", account.address, hex(10**22))
        place = "--rpc", url, "--keystore", keystore, "--password-file", password
        contract = invoke("deploy", "--period", 8, *place, "--confirmations", 0).stdout.strip()
        place += "--contract", contract
        invoke("open", scenario, "--minimum-budget", 0.5, *place, "--confirmations", 0)
        assert "Give --data" in invoke("serve", "--port", 0, *place, code=2).stderr
        options = scenario, *place, "--data", tmp_path / "data", "--solver", "gsrap"
        assert (
            "development chain"
            in invoke("serve", "--port", 0, *options, "--bots", 1, code=2).stderr
        )

        with serve(*options, "--trial-accounts", "--poll", 0.5) as service:
            market = service.get("market")
            assert (market["trial_accounts"], market["wallet_chain"]) == (False, None)
            edgemarket.connect(url, contract, account=user, confirmations=0).deposit(6500)
            fate = service.fate(service.submit(user, **BID, allowance="6500", station=["west"]))
            mined_in = rpc(url, "eth_getTransactionReceipt", fate["transaction"])["blockNumber"]
            assert int(rpc(url, "eth_blockNumber"), 16) >= int(mined_in, 16) + 2

            number = eventually(lambda: service.get("market")["last_finalised_round"])
            (row,) = service.get(f"rounds/{number}")["allocations"]
            assert (row["user"], row["station"]) == (user.address, "west")
            assert service.get(f"rounds/{number}/audit")["verdict"] == "passed"
