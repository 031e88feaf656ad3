import os

import click
import pytest

from edgemarket import InputError, Market, Users
from edgemarket.cli.parameters import DURATION, POWER, WHOLE_DURATION, require_separate_files
from edgemarket.model.quantities import mixes_scales, parse_duration, parse_power


@pytest.mark.parametrize(
    ("given", "seconds"),
    [
        (2.5, 2.5),
        ("1e3", 1000),
        ("30m", 1800),
        ("1.1H", 3960),
        ("1d 1h30m", 91_800),
        ("5ms", 0.005),
    ],
)
def test_a_duration_is_read_in_seconds(given, seconds):
    assert parse_duration("wait", given) == DURATION.convert(given, None, None) == seconds


@pytest.mark.parametrize("given", ["", "m", "1h30", "-5m", -1, "nan", "3 months", True, None])
def test_anything_else_is_no_duration(given):
    with pytest.raises(InputError, match=r"`wait`.*30m"):
        parse_duration("wait", given)


def test_whole_seconds_are_an_int_above_0():
    assert repr(WHOLE_DURATION.convert("1.5m", None, None)) == "90"
    for given in ("0.5", "inf", "0s"):
        with pytest.raises(click.BadParameter):
            WHOLE_DURATION.convert(given, None, None)


@pytest.mark.parametrize(
    ("given", "power"),
    [(5, 5), ("2e-10", 2e-10), ("-90dBm", 1e-9), ("\u221260 DBW", 1e-3), ("2 W", 2000)],
)
def test_a_power_with_a_unit_becomes_milliwatts(given, power):
    expected = pytest.approx(power, rel=1e-12, abs=0)
    assert parse_power("signal", given) == POWER.convert(given, None, None) == expected


@pytest.mark.parametrize(
    ("given", "fix"),
    [("-95", "write -95dBm"), ("12 dB", "a ratio"), ("9999dBm", "too large"), ("3 V", "unknown")],
)
def test_a_wrong_power_is_refused_with_the_fix(given, fix):
    with pytest.raises(InputError, match=fix):
        parse_power("signal", given)


def test_the_model_takes_powers_in_dbm():
    assert Market(4, "-110 dBm").noise == 1e-11
    assert Users(["a"], [1], [1], [1], ["-80 dBm"], [1e-9]).signal.tolist() == [1e-8]


def test_only_a_plain_looking_power_beside_a_real_one_mixes_scales():
    assert mixes_scales(0.35, 1e-9)
    assert not any(mixes_scales(*powers) for powers in [(5, 0.35, 0), (1e-4, 1e-12), ()])


@pytest.mark.parametrize("link", [os.link, os.symlink])
def test_an_input_is_recognised_under_any_name(tmp_path, link):
    (tmp_path / "in").write_text("kept")
    link(tmp_path / "in", tmp_path / "out")
    with pytest.raises(click.UsageError, match="overwrite an input"):
        require_separate_files([None, tmp_path / "out"], ["-", tmp_path / "in"])
    with pytest.raises(click.UsageError, match="named twice"):
        require_separate_files([tmp_path / "new", tmp_path / "x/../new"], [])
    require_separate_files([tmp_path / "new", os.devnull, os.devnull], [tmp_path / "in"])
