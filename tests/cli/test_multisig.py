"""A real Safe in every role."""

import json

from tests.nodes import anvil, rpc
from tests.safe import Safe
from tests.stage import ALICE, BID, BOB, QUICK, Stage, address, deployed, invoke


def test_a_safe_is_provider_oracle_relayer_and_user(tmp_path):
    def by_safe(*arguments):
        head = stage.node.head()
        document = json.loads(stage.run(safe.address, *arguments, "--unsigned").stdout)
        assert (stage.node.head(), document["chainId"]) == (head, "31337")
        for each in document["transactions"]:
            safe.execute(each["to"], each["data"], each["value"])
        return len(document["transactions"])

    with anvil() as url:
        stage, safe = Stage(url, tmp_path), Safe(url)
        safe.fund(100 * 10**18)
        deployment = invoke("deploy", "--provider", safe.address, "--account", 0, "--json", rpc=url)
        stage.contract = json.loads(deployment.stdout)["contract"]
        stage.market = type(stage.market)(stage.node, stage.contract)
        without_account = stage.json(None, "open", stage.file, "--unsigned")
        assert without_account["transactions"][0]["from"] == safe.address
        assert (
            "Only the provider"
            in stage.run(
                None, "open", stage.file, "--unsigned", "--account", address(ALICE), code=1
            ).stderr
        )
        assert "--account ADDRESS" in stage.run(None, "withdraw", "--unsigned", code=2).stderr

        for step in (("open", stage.file), ("deposit", 5), BID, ("cancel",), BID):
            by_safe(*step)
        by_safe("relay", stage.signed_bids(3))
        stage.close()
        assert by_safe("settle", *QUICK, "--chunk-size", 3) == 2
        by_safe("settle")
        assert len(stage.outcome()[1]) == 4
        free = stage.market.balance(safe.address).free
        by_safe("withdraw")
        assert stage.node.balance(safe.address) == 35 * 10**18 + free

        by_safe("open", stage.file, "--oracle", address(BOB))
        rpc(url, "evm_increaseTime", 5000)
        rpc(url, "evm_mine")
        by_safe("settle", "--expire")
        assert stage.events("Expired")

        token, call = deployed(url, "Token", 6)
        call("mint", safe.address, 10**7)
        stage = Stage(url, tmp_path, token=token)
        assert by_safe("deposit", 10) == 2
        assert stage.market.balance(safe.address).free == 10**7
