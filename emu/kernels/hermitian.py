"""Kernels for small Hermitian matrices, where a LAPACK call would cost more than its arithmetic."""

import math

from emu.arrays import Complexes, Floats
from emu.kernels.jit import kernel
from emu.kernels.work import Op, count

EXACTLY, ROUGHLY = 1e-12, 1e-7
"""Accuracies for `diagonalise`: the relative size of the entries that it leaves off the diagonal."""


@kernel
def abs2(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@kernel
def times(z: complex, factor: float) -> complex:
    """Scale by a real number; `z * factor` would do a whole complex product."""
    return complex(z.real * factor, z.imag * factor)


@kernel
def clip(z: complex, radius: float) -> complex:
    """Return the point nearest to z with a modulus of at most `radius`."""
    square = abs2(z)
    return z if square <= radius * radius else times(z, radius / math.sqrt(square))


@kernel
def inner(first: Complexes, second: Complexes) -> float:
    """Return tr(first second)."""
    count(Op.INNER, len(first) * (len(first) + 1) // 2)
    total = 0.0
    for a in range(len(first)):
        total += first[a, a].real * second[a, a].real
        for b in range(a):
            total += 2 * (first[a, b].real * second[a, b].real + first[a, b].imag * second[a, b].imag)
    return total


@kernel
def trace(matrix: Complexes) -> float:
    count(Op.SUM, len(matrix))
    total = 0.0
    for a in range(len(matrix)):
        total += matrix[a, a].real
    return total


@kernel
def l1_norm(matrix: Complexes) -> float:
    """Return the sum of the moduli of all entries."""
    count(Op.ROOT, len(matrix) * (len(matrix) - 1) // 2)
    total = 0.0
    for a in range(len(matrix)):
        total += abs(matrix[a, a].real)
        for b in range(a):
            total += 2 * math.sqrt(abs2(matrix[a, b]))
    return total


@kernel
def assign(target: Complexes, source: Complexes, factor: float) -> None:
    """target = factor * source."""
    count(Op.COPY, target.size)
    for a in range(len(target)):
        for b in range(len(target)):
            target[a, b] = times(source[a, b], factor)


@kernel
def add(target: Complexes, source: Complexes, factor: float) -> None:
    """target += factor * source."""
    count(Op.COPY, target.size)
    for a in range(len(target)):
        for b in range(len(target)):
            target[a, b] += times(source[a, b], factor)


@kernel
def set_identity(matrix: Complexes, factor: float) -> None:
    count(Op.ROW, matrix.size)
    for a in range(len(matrix)):
        for b in range(len(matrix)):
            matrix[a, b] = factor if a == b else 0.0


@kernel
def set_outer(target: Complexes, vector: Complexes) -> None:
    """target = vector vector^H."""
    count(Op.PRODUCT, target.size)
    for a in range(len(vector)):
        for b in range(len(vector)):
            target[a, b] = vector[a] * vector[b].conjugate()


@kernel
def fill_gram(channel: Complexes, gram: Complexes) -> None:
    """gram[j] = channel[j]^H channel[j]."""
    count(Op.PRODUCT, channel.size * (channel.shape[2] + 1) // 2)
    ues, rx, tx = channel.shape
    for j in range(ues):
        for a in range(tx):
            for b in range(a + 1):
                total = 0j
                for r in range(rx):
                    total += channel[j, r, a].conjugate() * channel[j, r, b]
                gram[j, b, a] = total.conjugate()
                gram[j, a, b] = total


@kernel
def is_below(matrix: Complexes, shift: Complexes, level: float, work: Complexes) -> bool:
    """Tell whether every eigenvalue of matrix - shift is below `level`, by an LDL^H factorisation.

    Only the lower triangles are read.
    """
    for a in range(len(matrix)):
        count(Op.PRODUCT, a * (a + 3) // 2)
        count(Op.ROOT, 1)
        pivot = level - matrix[a, a].real + shift[a, a].real
        for b in range(a):
            entry = shift[a, b] - matrix[a, b]
            for k in range(b):
                entry -= work[a, k] * work[k, b]
            work[a, b] = entry
            work[b, a] = times(entry.conjugate(), work[b, b].real)
            pivot -= abs2(entry) * work[b, b].real
        if not pivot > 0:
            return False
        work[a, a] = 1 / pivot
    return True


@kernel
def diagonalise(
    matrix: Complexes, basis: Complexes, values: Floats, accuracy: float, work: Complexes
) -> None:
    """Find eigenvalues, and eigenvectors as the rows of `basis`, by Jacobi rotations.

    `basis` must be unitary on entry; the nearer it is to the answer, the fewer rotations are needed.
    `matrix` is overwritten.
    """
    count(Op.PRODUCT, 3 * len(matrix) ** 3 // 2)
    n = len(matrix)
    for k in range(n):
        for a in range(n):
            total = 0j
            for b in range(n):
                total += matrix[a, b] * basis[k, b]
            work[k, a] = total
    for k in range(n):
        for m in range(k + 1):
            total = 0j
            for a in range(n):
                total += basis[m, a].conjugate() * work[k, a]
            matrix[k, m] = total.conjugate()
            matrix[m, k] = total
        values[k] = matrix[k, k].real
    for _ in range(40):
        rotated = False
        for p in range(n):
            for q in range(p + 1, n):
                if abs2(matrix[p, q]) > accuracy**2 * (values[p] ** 2 + values[q] ** 2) + 1e-290:
                    _rotate(matrix, basis, values, p, q)
                    rotated = True
        if not rotated:
            return


@kernel
def _rotate(matrix: Complexes, basis: Complexes, values: Floats, p: int, q: int) -> None:
    """Zero matrix[p, q]. The diagonal is kept in `values`."""
    count(Op.ROTATION, 1)
    count(Op.PRODUCT, 6 * len(matrix))
    square = abs2(matrix[p, q])
    half = 0.5 * (values[q] - values[p])
    ratio = 1 / (half + math.copysign(math.sqrt(half * half + square), half))
    cosine = 1 / math.sqrt(1 + square * ratio * ratio)
    sine = times(matrix[p, q], ratio * cosine)
    values[p] -= ratio * square
    values[q] += ratio * square
    matrix[p, q] = matrix[q, p] = 0
    for k in range(len(matrix)):
        first, second = basis[p, k], basis[q, k]
        basis[p, k] = times(first, cosine) - sine.conjugate() * second
        basis[q, k] = sine * first + times(second, cosine)
        if k != p and k != q:
            first, second = matrix[k, p], matrix[k, q]
            matrix[k, p] = times(first, cosine) - sine.conjugate() * second
            matrix[k, q] = sine * first + times(second, cosine)
            matrix[p, k] = matrix[k, p].conjugate()
            matrix[q, k] = matrix[k, q].conjugate()


@kernel
def top_eigenpair(matrix: Complexes, vector: Complexes, power: Complexes, square: Complexes) -> float:
    """Return the largest eigenvalue of a PSD matrix other than 0, and put its unit eigenvector in `vector`.

    The matrix is squared until it has rank one. Eigenvalues that this cannot part are equal to ten digits.
    """
    n = len(matrix)
    assign(power, matrix, 1 / trace(matrix))
    for _ in range(36):
        count(Op.PRODUCT, n * n * (n + 1) // 2)
        for a in range(n):
            for b in range(a + 1):
                total = 0j
                for k in range(n):
                    total += power[a, k] * power[b, k].conjugate()
                square[b, a], square[a, b] = total.conjugate(), total
        purity = trace(square)
        assign(power, square, 1 / purity)
        if purity > 0.999:
            break
    count(Op.PRODUCT, n * (n + 2))
    top, value = 0, 0.0
    for a in range(n):
        top = a if power[a, a].real > power[top, top].real else top
    length = 0.0
    for a in range(n):
        length += abs2(power[a, top])
    for a in range(n):
        vector[a] = times(power[a, top], 1 / math.sqrt(length))
    for a in range(n):
        for b in range(n):
            value += (vector[a].conjugate() * matrix[a, b] * vector[b]).real
    return value


@kernel
def compose(target: Complexes, basis: Complexes, values: Floats) -> None:
    """Build the matrix with these eigenvectors and the positive ones of these eigenvalues."""
    set_identity(target, 0.0)
    for k in range(len(values)):
        if values[k] > 0:
            count(Op.PRODUCT, target.size)
            for a in range(len(values)):
                scaled = times(basis[k, a], values[k])
                for b in range(len(values)):
                    target[a, b] += scaled * basis[k, b].conjugate()


@kernel
def argmax(values: Floats) -> int:
    count(Op.SCAN, len(values))
    best = 0
    for k in range(1, len(values)):
        if values[k] > values[best]:
            best = k
    return best


@kernel
def largest(values: Floats) -> float:
    """Return the largest value, or zero if that is more."""
    count(Op.SCAN, len(values))
    top = 0.0
    for value in values:
        top = max(top, value)
    return top
