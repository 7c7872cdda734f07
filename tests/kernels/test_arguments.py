"""What a kernel takes and returns."""

from typing import NamedTuple

import numpy as np
import pytest

from emu.kernels.jit import bind, kernel


class Part(NamedTuple):
    values: np.ndarray
    factor: float


@kernel
def parts_of(number, factor=2):
    return number.real * factor, number.imag * factor


@pytest.mark.parametrize(
    "number", [np.float32(0.75), np.float16(-1.5), 1.5 - 2j, np.complex64(0.5 + 3j), np.uint8(200), -(2**61)]
)
def test_a_number_keeps_its_value(number):
    assert parts_of(number, 2) == (2 * complex(number).real, 2 * complex(number).imag)


def test_a_flag_stays_a_flag():
    negate = kernel(lambda flag: not flag if isinstance(flag, bool) else flag)
    assert (negate(True), negate(np.False_)) == (False, True)


def test_keywords_and_defaults_are_passed():
    assert (parts_of(1.5), parts_of(factor=3, number=1.5), bind(parts_of, 1.5, factor=4)()) == (
        (3, 0),
        (4.5, 0),
        (6, 0),
    )
    with pytest.raises(TypeError, match="parts_of: too many"):
        parts_of(1, 2, 3)


@pytest.mark.parametrize(
    ("argument", "cause"),
    [
        ("12", "number is a str"),
        (None, "number is a NoneType"),
        (2**63, "does not fit"),
        ([], "one or more tuples"),
        ([1.0, 2.0], "as an array"),
        (np.array(["a"]), "array of <U1"),
        (np.array([None]), "array of object"),
        (np.zeros(2, np.dtype(float).newbyteorder()), "native"),
        (np.zeros(17, np.uint8)[1:].view(float), "aligned"),
        (Part(np.zeros(1), {}), "factor is a dict"),
        ([Part(np.zeros(1), 1), Part(np.zeros(1), 1.0)], "differ in the type of factor"),
        ([Part(np.zeros(1, np.float32), 1.0), Part(np.zeros(1), 1.0)], "differ in the type of values"),
        ([Part(np.zeros((1, 1)), 1.0), Part(np.zeros(1), 1.0)], "differ in the type of factor|values"),
    ],
)
def test_other_arguments_are_refused(argument, cause):
    with pytest.raises(TypeError, match=f"parts_of: .*({cause})"):
        parts_of(argument)


def test_narrow_results_and_a_tuple_of_one_come_back():
    assert kernel(lambda values: (values[0],))(np.float32([0.75])) == (0.75,)
    assert kernel(lambda values: values[0])(np.int8([-3])) == -3


def test_a_result_that_python_cannot_take_is_refused():
    with pytest.raises(TypeError, match="returns complex128"):
        kernel(lambda x: 1j * x)(1.0)


def test_a_table_of_numbers_is_taken_and_a_literal_comes_back():
    table = np.array([(1, 2.5)], [("count", "<i8"), ("value", "<f8")])
    assert kernel(lambda rows: rows[0]["count"] + rows[0]["value"])(table) == 3.5
    assert kernel(lambda rows: False)(table) is False
