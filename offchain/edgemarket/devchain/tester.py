# mypy: disable-error-code="import-untyped, misc"
"""An `EthereumTester` whose blocks, transactions and receipts come out in JSON-RPC's wire form."""

from functools import cache
from typing import Any

from eth_tester import EthereumTester
from eth_tester.normalization import DefaultNormalizer
from eth_tester.validation import DefaultValidator

from edgemarket.devchain.wire import Json, hex_of


def wire_tester(backend: object) -> Any:
    return EthereumTester(backend, validator=_Validator(), normalizer=_Normalizer())


def to_wire(value: Any) -> Any:
    """Turn integers and bytes into hexadecimal text, and keys into camel case."""
    if type(value) is int:
        return hex(value)
    if isinstance(value, bytes):
        return hex_of(value)
    if isinstance(value, dict):
        return {_camel_case(key): to_wire(member) for key, member in value.items()}
    if isinstance(value, list | tuple):
        return [to_wire(each) for each in value]
    return value


@cache
def _camel_case(key: str) -> str:
    first, *others = key.split("_")
    return first + "".join(word.capitalize() for word in others)


def _transaction(fields: Json) -> Json:
    fields = {**fields, "to": fields["to"] or None}
    fields["input"] = fields.pop("data")
    if "access_list" in fields:
        fields["access_list"] = [
            {"address": address, "storage_keys": [slot.to_bytes(32) for slot in slots]}
            for address, slots in fields["access_list"]
        ]
    else:  # A legacy transaction's chain id is part of its signature (EIP-155).
        fields["chain_id"] = (fields["v"] - 35) // 2 if fields["v"] >= 35 else None
    return fields


class _Normalizer(DefaultNormalizer):
    """Also corrects the fields in which eth-tester differs from the JSON-RPC specification."""

    def normalize_outbound_account_list(self, accounts: list[bytes]) -> Any:
        return to_wire(accounts)

    def normalize_outbound_block(self, block: Json) -> Any:
        fields = {
            **block,
            "extra_data": block["extra_data"].lstrip(b"\0"),  # eth-tester pads it to 32 bytes.
            "logs_bloom": block["logs_bloom"].to_bytes(256),
            "transactions": [
                _transaction(each) if isinstance(each, dict) else each
                for each in block["transactions"]
            ],
        }
        fields["miner"] = fields.pop("coinbase")
        return to_wire(fields)

    def normalize_outbound_transaction(self, transaction: Json) -> Any:
        return to_wire(_transaction(transaction))

    def normalize_outbound_receipt(self, receipt: Json) -> Any:
        fields = {**receipt, "to": receipt["to"] or None}
        del fields["state_root"]
        return to_wire(fields)


class _Validator(DefaultValidator):
    def validate_outbound_receipt(self, receipt: Json) -> None:
        """Accept any receipt: the stock check rejects `logs_bloom`, which clients require."""
