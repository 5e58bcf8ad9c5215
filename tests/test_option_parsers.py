"""Whatever is typed for a list or a number gives a value within its rules, or one clear sentence."""

import math
import random

import numpy as np
import pytest

from scanmend import ScanMendError
from scanmend.core.engine.options import LARGEST_INDEX, Kind, Option, format_indices

PIECES = [*"0123456789" * 3, *",,,---;. \t\n[]()+e_–−:/", "nan", "inf", "1e400", "٣", "²", "\0", "x", "9" * 30, "0x1"]
OBJECTS = [
    *(True, 0, -1, 2.0, 2.5, 10**400, math.nan, math.inf, 1j, b"1", b"\xff", object(), {}, {1: 2}, {3}, range(1, 4)),
    *([None], [[1, 2]], [1, "2-3"], [2.0], ["", 1], np.int64(3), np.float32(2), np.array([1, 2]), np.array(3)),
    *(np.array([]), np.ones((2, 2))),
]


def values():
    rng = random.Random(0)
    return [*OBJECTS, *("".join(rng.choices(PIECES, k=rng.randint(1, 6))) for _ in range(1500))]


def parsed(kind, value, **rules):
    """None for a refusal."""
    try:
        return Option(kind, "Label", "Help.", name="some_option", **rules).parse(value)
    except ScanMendError as error:
        assert "some-option" in str(error)
        assert "; give " in str(error)
        assert "\n" not in str(error) or isinstance(value, np.ndarray)
        return None


@pytest.mark.parametrize(("kind", "first"), [(Kind.BANDS, 1), (Kind.INDICES, 0)])
def test_any_index_list_is_parsed_or_refused(kind, first):
    results = [each for value in values() if (each := parsed(kind, value))]
    assert len(results) > 100
    for indices in results:
        assert {type(each) for each in indices} == {int}
        assert first <= min(indices) <= max(indices) <= LARGEST_INDEX
        assert len(set(indices)) == len(indices)


@pytest.mark.parametrize(("kind", "wanted"), [(Kind.INTEGER, int), (Kind.NUMBER, float)])
def test_any_number_is_parsed_or_refused(kind, wanted):
    results = [each for value in values() if (each := parsed(kind, value, minimum=1, maximum=500)) is not None]
    assert len(results) > 100
    assert all(type(each) is wanted and 1 <= each <= 500 for each in results)


def test_any_number_list_is_parsed_or_refused():
    results = [each for value in values() if (each := parsed(Kind.NUMBERS, value))]
    assert len(results) > 100
    assert all(type(number) is float for numbers in results for number in numbers)


@pytest.mark.parametrize("seed", range(5))
def test_lists_come_back_as_they_were_written(seed):
    rng = np.random.default_rng(seed)
    indices = np.flatnonzero(rng.random(200) < 0.6).tolist()
    numbers = (rng.normal(size=20) * 10.0 ** rng.integers(-38, 38, 20)).tolist()
    for comma, dash in ((",", "-"), (", ", " - "), (";", "–"), (" ", "-")):
        assert list(parsed(Kind.INDICES, format_indices(indices).replace(",", comma).replace("-", dash))) == indices
        assert list(parsed(Kind.NUMBERS, comma.join(map(repr, numbers)))) == numbers


@pytest.mark.parametrize("text", [",", " ", "[]", "5-", "-5", "3-1", "1-2-3", "1.5"])
def test_what_is_no_band_list_does_not_mean_some_other_bands(text):
    assert not parsed(Kind.BANDS, text)
