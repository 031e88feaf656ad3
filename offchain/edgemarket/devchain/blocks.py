"""A mined block, and the forms in which a node reports it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import rlp  # type: ignore[import-untyped]
from eth._utils.address import generate_contract_address
from eth.abc import BlockHeaderAPI, ReceiptAPI, SignedTransactionAPI
from eth.constants import BLANK_ROOT_HASH
from eth.vm.forks.prague import PragueVM
from eth.vm.forks.prague.blocks import PragueBlockHeader
from eth_hash.auto import keccak

from edgemarket.devchain.wire import Json, hex_of

Body = tuple[SignedTransactionAPI, ReceiptAPI]

_HEADER_BYTES = {
    "hash": "hash",
    "parentHash": "parent_hash",
    "sha3Uncles": "uncles_hash",
    "miner": "coinbase",
    "stateRoot": "state_root",
    "transactionsRoot": "transaction_root",
    "receiptsRoot": "receipt_root",
    "extraData": "extra_data",
    "mixHash": "mix_hash",
    "nonce": "nonce",
    "withdrawalsRoot": "withdrawals_root",
    "parentBeaconBlockRoot": "parent_beacon_block_root",
    "requestsHash": "requests_hash",
}
_HEADER_QUANTITIES = {
    "number": "block_number",
    "difficulty": "difficulty",
    "gasLimit": "gas_limit",
    "gasUsed": "gas_used",
    "timestamp": "timestamp",
    "baseFeePerGas": "base_fee_per_gas",
    "blobGasUsed": "blob_gas_used",
    "excessBlobGas": "excess_blob_gas",
}


@dataclass(frozen=True)
class Block:
    """A header, with one transaction and its receipt unless the block is empty."""

    header: BlockHeaderAPI
    body: Body | None = None

    def encode(self) -> tuple[bytes, bytes | None, bytes | None]:
        """The header, transaction and receipt in Ethereum's own encodings."""
        if self.body is None:
            return rlp.encode(self.header), None, None
        return rlp.encode(self.header), self.body[0].encode(), self.body[1].encode()

    @classmethod
    def decode(cls, header: bytes, transaction: bytes | None, receipt: bytes | None) -> Self:
        decoded = rlp.decode(header, PragueBlockHeader)
        if transaction is None or receipt is None:
            return cls(decoded)
        signed = PragueVM.get_transaction_builder().decode(transaction)
        return cls(decoded, (signed, PragueVM.get_receipt_builder().decode(receipt)))

    def matches_header(self) -> bool:
        return roots_of(self.body) == (self.header.transaction_root, self.header.receipt_root)

    @property
    def base_fee(self) -> int:
        return self.header.base_fee_per_gas or 0

    @property
    def tip(self) -> int:
        """What the transaction paid for a unit of gas, above the base fee."""
        if self.body is None:
            return 0
        signed = self.body[0]
        return min(signed.max_priority_fee_per_gas, signed.max_fee_per_gas - self.base_fee)

    def to_json(self, *, full: bool) -> Json:
        header = self.header
        signed = [self.body[0]] if self.body else []
        return {
            **{key: hex_of(getattr(header, name)) for key, name in _HEADER_BYTES.items()},
            **{key: hex(getattr(header, name)) for key, name in _HEADER_QUANTITIES.items()},
            "logsBloom": f"0x{header.bloom:0512x}",
            "size": hex(sum(len(part or b"") for part in self.encode()[:2])),
            "totalDifficulty": "0x0",
            "uncles": [],
            "withdrawals": [],
            "transactions": [self.transaction() if full else hex_of(tx.hash) for tx in signed],
        }

    def transaction(self) -> Json | None:
        if self.body is None:
            return None
        signed = self.body[0]
        return {
            **self._place(),
            **_parties(signed),
            **_fields_by_type(signed),
            "hash": hex_of(signed.hash),
            "chainId": None if signed.chain_id is None else hex(signed.chain_id),
            "gasPrice": hex(self.base_fee + self.tip),
            "input": hex_of(signed.data),
            **{name: hex(getattr(signed, name)) for name in ("nonce", "gas", "value", "r", "s")},
        }

    def receipt(self) -> Json | None:
        if self.body is None:
            return None
        signed, receipt = self.body
        created = None if signed.to else generate_contract_address(signed.sender, signed.nonce)
        return {
            **self._place(),
            **_parties(signed),
            "transactionHash": hex_of(signed.hash),
            "status": "0x1" if receipt.state_root == b"\x01" else "0x0",
            "gasUsed": hex(receipt.gas_used),
            "cumulativeGasUsed": hex(receipt.gas_used),
            "effectiveGasPrice": hex(self.base_fee + self.tip),
            "contractAddress": created and hex_of(created),
            "logsBloom": f"0x{receipt.bloom:0512x}",
            "logs": [copy_of_log(log) for log in self.logs],
        }

    @cached_property
    def logs(self) -> list[Json]:
        if self.body is None:
            return []
        signed, receipt = self.body
        shared = {
            **self._place(),
            "blockTimestamp": hex(self.header.timestamp),
            "transactionHash": hex_of(signed.hash),
            "removed": False,
        }
        return [
            {
                **shared,
                "logIndex": hex(index),
                "address": hex_of(log.address),
                "topics": [f"0x{topic:064x}" for topic in log.topics],
                "data": hex_of(log.data),
            }
            for index, log in enumerate(receipt.logs)
        ]

    def _place(self) -> Json:
        return {
            "blockHash": hex_of(self.header.hash),
            "blockNumber": hex(self.header.block_number),
            "transactionIndex": "0x0",
        }


def roots_of(body: Body | None) -> tuple[bytes, ...]:
    """The roots of a block's transaction trie and receipt trie."""
    if body is None:
        return BLANK_ROOT_HASH, BLANK_ROOT_HASH
    # A trie with one entry is a single leaf. Its path is the nibbles of index 0, encoded.
    return tuple(keccak(rlp.encode([b"\x20\x80", part.encode()])) for part in body)


def copy_of_log(log: Json) -> Json:
    """A caller in the same process may change what it is handed."""
    return {**log, "topics": list(log["topics"])}


def _parties(signed: SignedTransactionAPI) -> Json:
    return {
        "type": hex(signed.type_id or 0),
        "from": hex_of(signed.sender),
        "to": hex_of(signed.to) if signed.to else None,
    }


def _fields_by_type(signed: SignedTransactionAPI) -> Json:
    if signed.type_id is None:
        offset = 27 if signed.chain_id is None else 35 + 2 * signed.chain_id  # EIP-155
        return {"v": hex(offset + signed.y_parity)}
    fields: Json = {"v": hex(signed.y_parity), "yParity": hex(signed.y_parity)}
    fields["accessList"] = [
        {"address": hex_of(address), "storageKeys": [f"0x{slot:064x}" for slot in slots]}
        for address, slots in signed.access_list
    ]
    if signed.type_id == 2:
        fields["maxFeePerGas"] = hex(signed.max_fee_per_gas)
        fields["maxPriorityFeePerGas"] = hex(signed.max_priority_fee_per_gas)
    return fields
