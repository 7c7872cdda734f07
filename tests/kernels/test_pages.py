"""A bound call finds its memory mapped."""

import mmap

import numpy as np
import pytest

from emu.kernels.jit import bind, kernel

resource = pytest.importorskip("resource")


@kernel
def raise_start(values, length):
    for k in range(length):
        values[k] += 1


def faults_of(call):
    before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
    call()
    return resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before


@pytest.mark.parametrize(("size", "used"), [(2**20, 2**20), (2**21 - 1, 2**18)])
def test_a_bound_call_takes_no_page_faults(size, used):
    raise_start(np.zeros(1, np.uint8), 1)
    plain, bound = (np.frombuffer(mmap.mmap(-1, size), np.uint8) for _ in range(2))
    pages = used // mmap.PAGESIZE
    assert faults_of(lambda: raise_start(plain, used)) >= pages
    assert faults_of(bind(raise_start, bound, used)) < pages / 8  # Python itself may take a few.


def test_binding_changes_no_value_and_computes_nothing():
    values = np.random.default_rng(1).normal(size=(3, 1000)) * 1j
    before = values.copy()
    bind(kernel(lambda values: values.fill(0)), values)
    assert np.array_equal(values, before)
