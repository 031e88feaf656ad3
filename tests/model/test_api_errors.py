"""What the functions and classes for solving raise: types, codes, wording and pickling."""

import importlib
import inspect
import multiprocessing
import pickle
import pkgutil
import re
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

import edgemarket
from edgemarket import (
    EdgemarketError,
    InputError,
    Market,
    Scenario,
    Stations,
    Users,
    best_responses,
    check,
    generate,
    load_result,
    load_scenario,
    load_sites,
    save_report,
    save_scenario,
    solve,
    utility,
)
from edgemarket.model.errors import FieldError
from edgemarket.model.validation import RepeatError
from tests.files.samples import VERSION_1
from tests.markets import random_market

MARKET = random_market(3, 2)
STORED = VERSION_1 / "scenario.json"
ODD_VALUES = [
    *(None, True, -1, 2.5, 10**400, 1j, "text", "a\0b", b"bytes", object(), Path("absent")),
    *([], [2], ["a", "b"], [None, None], [[1, 2]], [[1], [1, 2]], [object()] * 3, {1, 2}, {"a": 1}),
    *(np.array(2.0), np.ones((2, 2)), -np.ones((3, 2, 2)), np.array(["a", "b"])),
]
# Valid arguments for each function and class. They are made late, because some need solving.
VALID = {
    solve: lambda: {"scenario": MARKET, "solver": "gsrap"},
    generate: lambda: {"users": 3, "stations": 2},
    check: lambda: {"scenario": MARKET, "result": solve(MARKET, "gsrap")},
    best_responses: lambda: {"scenario": MARKET, "prices": (40, 20)},
    load_scenario: lambda: {"path": STORED},
    save_scenario: lambda: {"scenario": MARKET, "path": "saved.json"},
    load_result: lambda: {"path": VERSION_1 / "result.json", "scenario": load_scenario(STORED)},
    load_sites: lambda: {"source": VERSION_1.with_name("sites") / "cells.csv"},
    utility: lambda: {"scenario": MARKET, "prices": (40, 20)},
    save_report: lambda: {"subject": solve(MARKET, "gsrap"), "path": "a.html", "scenario": MARKET},
    Scenario: lambda: {"market": MARKET.market, "stations": MARKET.stations, "users": MARKET.users},
    Market: lambda: vars(MARKET.market),
    Stations: lambda: vars(MARKET.stations),
    Users: lambda: vars(MARKET.users),
}
ARGUMENTS = [
    pytest.param(function, name, id=f"{function.__name__}-{name}")
    for function in VALID
    for name in inspect.signature(function).parameters
]


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def refusals(call):
    """The messages for the odd values that are refused. Any other exception fails the test."""
    messages = []
    for value in ODD_VALUES:
        try:
            call(value)
        except InputError as error:
            messages.append(str(error))
    return messages


@pytest.mark.parametrize(("function", "name"), ARGUMENTS)
def test_an_odd_argument_works_or_gets_an_input_error_without_a_flag(function, name):
    valid = VALID[function]()
    function(**valid)

    messages = refusals(lambda value: function(**{**valid, name: value}))

    assert messages
    assert [message for message in messages if re.search("--[a-z]", message)] == []


@pytest.mark.parametrize(("function", "name"), ARGUMENTS)
def test_an_argument_of_the_wrong_type_is_named(function, name):
    wrong = np.ones(2) if name == "fading" else object()
    with pytest.raises(InputError, match=f"`{name}`") as raised:
        function(**{**VALID[function](), name: wrong})
    assert raised.value.code == "wrong_type"


@pytest.mark.parametrize(
    "field", ["prices", "profit", "upper_bound", "user_ids", "assignment", "rendering", "payment"]
)
def test_check_refuses_a_result_with_a_field_of_the_wrong_type(field):
    result = replace(solve(MARKET, "gsrap"), **{field: object()})
    with pytest.raises(InputError, match=f"`result.{field}`"):
        check(MARKET, result)


def test_other_numeric_types_and_containers_mean_the_same():
    plain = solve(generate(5, 2, seed=1, alpha=(30, 35)), "gsrap", seed=1, serve_all=True)
    market = generate(np.int32(5), np.uint8(2), seed=True, alpha=np.array([30, 35]), fading=None)
    settings = {"time_limit": Decimal(600), "progress": False, "stop": multiprocessing.Event()}

    result = solve(market, "gsrap", seed=np.int64(1), serve_all=np.True_, **settings)

    assert {**result.to_dict(), "seconds": 0} == {**plain.to_dict(), "seconds": 0}
    assert Market(np.float32(4), Fraction(1, 4), np.array([1, 2])) == Market(4, 0.25, (1, 2))
    for prices in ([40, 20], np.array([40, 20]), (np.float32(40), Fraction(20))):
        np.testing.assert_equal(best_responses(MARKET, prices), best_responses(MARKET, (40, 20)))


def load_text(text):
    Path("market.json").write_text(text)
    load_scenario("market.json")


@pytest.mark.parametrize(
    ("code", "call"),
    [
        ("cannot_serve_all", lambda: solve(random_market(capacity=0.01), serve_all=True)),
        ("cannot_serve_all", lambda: solve(random_market(capacity=0.01), "igs", serve_all=True)),
        ("invalid_answer", lambda: solve(MARKET, lambda scenario: ((1, 1), [0, 0, 0]))),
        ("invalid_answer", lambda: solve(MARKET, lambda scenario: None)),
        ("unreadable_file", lambda: load_scenario("absent.json")),
        ("unwritable_file", lambda: save_scenario(MARKET, STORED / "under-a-file.json")),
        ("newer_format", lambda: load_text('{"format_version": 2}')),
        ("invalid_field", lambda: load_text('{"market": 4}')),
        ("invalid_field", lambda: Market(-1, 1)),
    ],
)
def test_an_error_has_a_stable_code_and_names_no_flag(code, call):
    with pytest.raises(EdgemarketError) as raised:
        call()
    assert raised.value.code == code
    assert "--" not in str(raised.value)


def subclasses(base):
    return {base}.union(*map(subclasses, base.__subclasses__()))


def assert_same_error(copy, error):
    assert (type(copy), str(copy), copy.code) == (type(error), str(error), error.code)
    assert vars(copy) == vars(error)


def test_every_error_class_survives_pickling():
    for module in pkgutil.walk_packages(edgemarket.__path__, "edgemarket."):
        if not module.name.endswith("__main__"):
            importlib.import_module(module.name)
    kinds = subclasses(EdgemarketError)
    assert {FieldError, RepeatError} < kinds
    for kind in kinds:
        # The constructors differ, so the state is set directly.
        error = kind.__new__(kind)
        EdgemarketError.__init__(error, "The message.", code="some_code")
        assert_same_error(pickle.loads(pickle.dumps(error)), error)


def test_an_error_crosses_a_process_pool_and_leaves_it_working():
    repeated = (["a", "a"], *[[1, 1]] * 4)
    with pytest.raises(RepeatError) as raised:
        Stations(*repeated)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert_same_error(pool.submit(Stations, *repeated).exception(), raised.value)
        assert pool.submit(Market, 4, 1).result() == Market(4, 1)
