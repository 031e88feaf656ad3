"""The short cut for tables of numbers, against eth_abi."""

import random

import eth_abi
import pytest
from eth_abi.exceptions import DecodingError

from edgemarket.chain.abi import Abi

TYPES = ["(uint256,uint256,uint256)[]"]
OUTPUT = {"type": "tuple[]", "components": [{"type": "uint256"}] * 3}
ABI = Abi([{"type": "function", "name": "table", "inputs": [], "outputs": [OUTPUT]}])


@pytest.mark.parametrize("count", [0, 1, 40])
def test_a_table_is_decoded_as_it_was_encoded(count):
    draw = random.Random(count).getrandbits
    rows = tuple((draw(256), draw(8), 0) for _ in range(count))
    assert ABI.result("table", eth_abi.encode(TYPES, [rows])) == rows


@pytest.mark.parametrize("missing", [1, 32, 96, 224])
def test_a_table_that_is_cut_short_is_refused(missing):
    with pytest.raises(DecodingError):
        ABI.result("table", eth_abi.encode(TYPES, [[(1, 2, 3)] * 2])[:-missing])
