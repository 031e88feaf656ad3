"""The chain's execution rules, calls and gas estimates, on the py-evm inside eth-tester."""

from typing import Any, ClassVar, cast

from eth.abc import BlockHeaderAPI, ComputationAPI, SignedTransactionAPI, StateAPI
from eth.exceptions import Revert
from eth.vm import opcode_values
from eth.vm.forks.prague import PragueVM
from eth.vm.forks.prague.computation import PragueComputation
from eth.vm.forks.prague.state import PragueState, PragueTransactionExecutor
from eth.vm.spoof import SpoofTransaction

from edgemarket.devchain.wire import REFUSED, REVERTED, RefusalError

CHAIN_ID = 31337
GAS_CAP = 2**24  # EIP-7825
_SSTORE_RESERVE = 2300  # EIP-2200: SSTORE fails unless more gas than this is left.


def _gas_opcode(computation: "_Computation") -> None:
    computation.has_read_gas = True
    PragueComputation.opcodes[opcode_values.GAS](computation=computation)


class _Computation(PragueComputation):
    """Records whether the code ran the GAS opcode, which `estimate_gas` needs to know."""

    has_read_gas = False
    opcodes: ClassVar[dict[int, Any]] = {  # type: ignore[misc]
        **PragueComputation.opcodes,
        opcode_values.GAS: _gas_opcode,
    }


class _State(PragueState):
    computation_class = _Computation


class DevVM(PragueVM):
    """Prague's rules, except that a block may have the same timestamp as its parent."""

    _state_class = _State

    @classmethod
    def validate_header(cls, header: BlockHeaderAPI, parent_header: BlockHeaderAPI) -> None:
        if header.timestamp == parent_header.timestamp:
            header = header.copy(timestamp=header.timestamp + 1)
        super().validate_header(header, parent_header)

    def validate_transaction_against_header(
        self, base_header: BlockHeaderAPI, transaction: SignedTransactionAPI
    ) -> None:
        """Refuse an invalid transaction with go-ethereum's message, which clients match on."""
        state, gas, max_fee = self.state, transaction.gas, transaction.max_fee_per_gas
        nonce, balance = state.get_nonce(transaction.sender), state.get_balance(transaction.sender)
        is_for_this_chain = transaction.chain_id in (None, CHAIN_ID)
        cost = gas * max_fee + transaction.value
        refusals = {
            "transaction type not supported": (transaction.type_id or 0) > 2,
            f"invalid chain id: this chain's is {CHAIN_ID}": not is_for_this_chain,
            f"transaction gas limit too high (cap: {GAS_CAP})": gas > GAS_CAP,
            "intrinsic gas too low": gas < _intrinsic_gas(transaction),
            f"nonce too low: next nonce {nonce}": transaction.nonce < nonce,
            f"nonce too high: next nonce {nonce}": transaction.nonce > nonce,
            "max fee per gas less than block base fee": max_fee < state.base_fee,
            "insufficient funds for gas * price + value": cost > balance,
        }
        for message, applies in refusals.items():
            if applies:
                raise RefusalError(REFUSED, message)
        super().validate_transaction_against_header(base_header, transaction)


def call(state: StateAPI, transaction: SignedTransactionAPI) -> ComputationAPI:
    """Run a transaction and undo it. If it fails, raise the error that a node would send."""
    if transaction.gas < _intrinsic_gas(transaction):
        raise RefusalError(REFUSED, "intrinsic gas too low")
    if transaction.value > state.get_balance(transaction.sender):
        raise RefusalError(REFUSED, "insufficient funds for gas * price + value")
    computation = _run(state, transaction)
    if computation.is_success:
        return computation
    if isinstance(computation.error, Revert):
        raise RefusalError(REVERTED, "execution reverted", computation.output)
    name = type(computation.error).__name__
    message = f"out of gas: {transaction.gas} allowed" if name == "OutOfGas" else name
    raise RefusalError(REFUSED, message)


def estimate_gas(state: StateAPI, transaction: SignedTransactionAPI) -> int:
    """A gas limit that is sufficient, and at most 2% or 2,400 above the minimum."""
    computation = call(state, transaction)
    high = transaction.gas
    used = max(high - computation.get_gas_remaining(), _intrinsic_gas(transaction))
    if not computation.msg.code and not computation.get_gas_used():
        return used
    guess = min(high, used + _SSTORE_RESERVE + 1)
    if not computation.children and not cast(_Computation, computation).has_read_gas:
        return guess  # The run did not depend on its gas limit, so no search is needed.
    # A nested call withholds 1/64 of the gas (EIP-150), and code may require a reserve: bisect.
    low, guess = used - 1, min(high, guess * 64 // 63)
    while high - low > max(high // 50, _SSTORE_RESERVE) and guess < high:
        attempt = cast(SignedTransactionAPI, SpoofTransaction(transaction, gas=guess))
        if _run(state, attempt).is_success:
            high = guess
        else:
            low = guess
        guess = min(2 * low, (low + high) // 2)
    return high


def _intrinsic_gas(transaction: SignedTransactionAPI) -> int:
    floor = PragueTransactionExecutor.calc_data_floor_gas(transaction, 0, 0)  # EIP-7623
    return max(transaction.intrinsic_gas, floor)


def _run(state: StateAPI, transaction: SignedTransactionAPI) -> ComputationAPI:
    snapshot = state.snapshot()
    try:
        executor = state.get_transaction_executor()
        return executor.build_computation(executor.build_evm_message(transaction), transaction)
    finally:
        state.revert(snapshot)
