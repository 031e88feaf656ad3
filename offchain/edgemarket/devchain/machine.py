"""Runs transactions and calls on py-evm, the EVM inside eth-tester.

Blocks are assembled here, not by eth-tester's miner. That one validates each block again, which
doubles the cost, and adds a second to the clock for each, which would eat a round's deadlines.
"""

from collections.abc import Iterable
from typing import Any, ClassVar, cast

from eth.abc import (
    AtomicDatabaseAPI,
    BlockHeaderAPI,
    ComputationAPI,
    SignedTransactionAPI,
    StateAPI,
)
from eth.exceptions import Revert, VMError
from eth.vm import opcode_values
from eth.vm.chain_context import ChainContext
from eth.vm.forks.london.headers import calculate_expected_base_fee_per_gas
from eth.vm.forks.prague import PragueVM
from eth.vm.forks.prague.blocks import PragueBlockHeader
from eth.vm.forks.prague.computation import PragueComputation
from eth.vm.forks.prague.state import PragueState, PragueTransactionExecutor
from eth.vm.forks.prague.transactions import PragueTransactionBuilder
from eth.vm.spoof import SpoofTransaction
from eth_typing import BlockNumber, Hash32
from eth_utils.exceptions import ValidationError

from edgemarket.devchain.blocks import Block, roots_of
from edgemarket.devchain.wire import REFUSED, REVERTED, Call, RpcError

CHAIN_ID = 31337
GAS_CAP = 2**24  # EIP-7825
_STORAGE_SENTRY = 2300  # EIP-2200: a write fails with no more gas than this left


def _read_gas(computation: "_Computation") -> None:
    computation.has_read_gas = True
    PragueComputation.opcodes[opcode_values.GAS](computation=computation)


class _Computation(PragueComputation):
    """Notes whether the code looked at its remaining gas."""

    has_read_gas = False
    opcodes: ClassVar[dict[int, Any]] = {  # type: ignore[misc]
        **PragueComputation.opcodes,
        opcode_values.GAS: _read_gas,
    }


class _State(PragueState):
    computation_class = _Computation


def state_at(db: AtomicDatabaseAPI, header: BlockHeaderAPI, hashes: Iterable[Hash32]) -> StateAPI:
    """The state under a header. `hashes` are those of the blocks before it, newest first."""
    context = PragueVM.create_execution_context(header, hashes, ChainContext(CHAIN_ID))
    return _State(db, context, header.state_root)


def next_header(parent: BlockHeaderAPI, timestamp: int, **outcome: Any) -> BlockHeaderAPI:
    """The header of an empty block, or with `outcome` of one that holds a transaction."""
    return PragueBlockHeader(
        difficulty=0,
        block_number=BlockNumber(parent.block_number + 1),
        gas_limit=parent.gas_limit,
        timestamp=timestamp,
        parent_hash=parent.hash,
        nonce=bytes(8),
        base_fee_per_gas=calculate_expected_base_fee_per_gas(parent),
        **{"state_root": parent.state_root, **outcome},
    )


def decode_transaction(raw: bytes) -> SignedTransactionAPI:
    try:
        signed = PragueTransactionBuilder.decode(raw)
        signed.sender  # noqa: B018 - recovering it checks the signature
    except Exception:  # The decoders raise a dozen unrelated types.
        raise RpcError(REFUSED, "failed to decode signed transaction") from None
    return signed


def mine(state: StateAPI, parent: BlockHeaderAPI, signed: SignedTransactionAPI) -> Block:
    """Apply a transaction to the state of the block after `parent`, and store the new state."""
    _admit(state, signed)
    try:
        computation = state.apply_transaction(signed)
    except (ValidationError, VMError) as error:
        raise RpcError(REFUSED, f"invalid transaction: {error}") from None
    receipt = PragueVM.make_receipt(next_header(parent, 0), signed, computation, state)
    state.persist()
    transaction_root, receipt_root = roots_of((signed, receipt))
    header = next_header(
        parent,
        state.timestamp,
        state_root=state.state_root,
        transaction_root=transaction_root,
        receipt_root=receipt_root,
        bloom=receipt.bloom,
        gas_used=receipt.gas_used,
    )
    return Block(header, (signed, receipt))


def _admit(state: StateAPI, signed: SignedTransactionAPI) -> None:
    """Refuse in the words of go-ethereum, which clients match on."""
    nonce = state.get_nonce(signed.sender)
    cost = signed.gas * signed.max_fee_per_gas + signed.value
    refusals = {
        "transaction type not supported": (signed.type_id or 0) > 2,
        f"invalid chain id: this chain's is {CHAIN_ID}": signed.chain_id not in (None, CHAIN_ID),
        f"transaction gas limit too high (cap: {GAS_CAP})": signed.gas > GAS_CAP,
        "intrinsic gas too low": signed.gas < _least_gas(signed),
        f"nonce too low: next nonce {nonce}": signed.nonce < nonce,
        f"nonce too high: next nonce {nonce}": signed.nonce > nonce,
        "max fee per gas less than block base fee": signed.max_fee_per_gas < state.base_fee,
        "insufficient funds for gas * price + value": cost > state.get_balance(signed.sender),
    }
    for message, applies in refusals.items():
        if applies:
            raise RpcError(REFUSED, message)


def _least_gas(transaction: SignedTransactionAPI) -> int:
    floor = PragueTransactionExecutor.calc_data_floor_gas(transaction, 0, 0)  # EIP-7623
    return max(transaction.intrinsic_gas, floor)


def call(state: StateAPI, request: Call) -> bytes:
    """Run without fees or lasting effect, and return the output."""
    return _succeed(state, request, _gas_allowed(request)).output


def estimate_gas(state: StateAPI, request: Call) -> int:
    """Enough gas for the call to succeed, and at most 2% or 2,400 more than the least."""
    enough = _gas_allowed(request)
    computation = _succeed(state, request, enough)
    used = max(enough - computation.get_gas_remaining(), _least_gas(_spoof(state, request, enough)))
    if not computation.msg.code and not computation.get_gas_used():
        return used
    guess = min(enough, used + _STORAGE_SENTRY + 1)
    if not computation.children and not cast(_Computation, computation).has_read_gas:
        return guess  # Nothing in the run depended on the limit, so it would run the same.
    # A nested call keeps back a 64th of the gas, and code may ask for a reserve of its own.
    too_little, guess = used - 1, min(enough, guess * 64 // 63)
    while enough - too_little > max(enough // 50, _STORAGE_SENTRY) and guess < enough:
        if _run(state, request, guess).is_success:
            enough = guess
        else:
            too_little = guess
        guess = min(2 * too_little, (too_little + enough) // 2)
    return enough


def _gas_allowed(request: Call) -> int:
    return min(request.gas or GAS_CAP, GAS_CAP)


def _succeed(state: StateAPI, request: Call, gas: int) -> ComputationAPI:
    computation = _run(state, request, gas)
    if computation.is_success:
        return computation
    if isinstance(computation.error, Revert):
        raise RpcError(REVERTED, "execution reverted", computation.output)
    name = type(computation.error).__name__
    raise RpcError(REFUSED, f"out of gas: {gas} allowed" if name == "OutOfGas" else name)


def _run(state: StateAPI, request: Call, gas: int) -> ComputationAPI:
    transaction = _spoof(state, request, gas)
    if gas < _least_gas(transaction):
        raise RpcError(REFUSED, "intrinsic gas too low")
    if request.value > state.get_balance(request.sender):
        raise RpcError(REFUSED, "insufficient funds for gas * price + value")
    snapshot = state.snapshot()
    try:
        executor = state.get_transaction_executor()
        return executor.build_computation(executor.build_evm_message(transaction), transaction)
    except (ValidationError, VMError) as error:
        raise RpcError(REFUSED, f"invalid transaction: {error}") from None
    finally:
        state.revert(snapshot)


def _spoof(state: StateAPI, request: Call, gas: int) -> SignedTransactionAPI:
    unsigned = PragueTransactionBuilder.new_unsigned_dynamic_fee_transaction(
        CHAIN_ID,
        state.get_nonce(request.sender),
        max_priority_fee_per_gas=0,
        max_fee_per_gas=0,
        gas=gas,
        to=request.to,
        value=request.value,
        data=request.data,
        access_list=[],
    )
    return cast(SignedTransactionAPI, SpoofTransaction(unsigned, from_=request.sender))
