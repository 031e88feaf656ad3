"""Run halmos, changed in a few small ways for speed. This runs in halmos's own environment.

No change adds an assumption. Without `select`, even the proof of `deposit` does not finish.
"""

import copy
import sys
from collections import defaultdict
from typing import Any

import z3
from halmos import __main__, sevm

_mk_solver = __main__.mk_solver
_select = sevm.Exec.select
_append = sevm.Path.append
_sha3_data = sevm.Exec.sha3_data


def branch_solver(*arguments: Any, **keywords: Any) -> Any:
    """Limit the check of a branch by steps instead of time, so that a busy machine does no worse.

    A branch that is not ruled out within the limit is followed.
    """
    solver = _mk_solver(*arguments, **keywords)
    solver.set(rlimit=25_000)
    return solver


def select(self: Any, array: Any, key: Any, arrays: Any, symbolic: bool = False) -> Any:
    """Read a mapping as "the value last written if the keys are equal, or else what was there".

    halmos leaves that step to the solver's theory of arrays.
    """
    if array not in arrays:
        return _select(self, array, key, arrays, symbolic)
    earlier, written_key, value = arrays[array].children()
    is_written = z3.simplify(key == written_key)
    if z3.is_true(is_written):
        return value
    other = select(self, earlier, key, arrays, symbolic)
    return other if z3.is_false(is_written) else z3.If(is_written, value, other)


def append(self: Any, cond: Any, branching: bool = False) -> None:
    """Leave out the equations that define written mappings, which `select` no longer mentions."""
    if not (z3.is_eq(cond) and z3.is_array(cond.arg(0))):
        _append(self, cond, branching)


def sha3_data(self: Any, data: Any) -> Any:
    """State no axioms about the hash of a mapping's key. halmos reads the key out of the term."""
    if z3.is_bv(data) and not z3.is_bv_value(data) and data.size() == 512:
        return self.sha3_expr(data)
    return _sha3_data(self, data)


def copy_context(self: Any, memo: dict[int, Any]) -> Any:
    """Let paths share the finished calls in their traces, which never change."""
    other = copy.copy(self)
    other.trace = list(self.trace)
    other.output, other.prank = copy.deepcopy((self.output, self.prank), memo)
    return other


# The markets are not among forge's artifacts, and halmos would print their bytecode to say so.
sevm.Exec.try_resolve_contract_info = lambda *arguments: (None, None)
__main__.mk_solver = branch_solver
sevm.Exec.select = select
sevm.Path.append = append
sevm.Exec.sha3_data = sha3_data
sevm.CallContext.__deepcopy__ = copy_context
# halmos first treats a product as unknown, which makes `Math.min` cost a second query on each path.
sevm.f_mul = defaultdict(lambda: None)

if __name__ == "__main__":
    sys.exit(__main__.main())
