"""Calling Clarabel on a conic program in standard form.

Ctrl-C cannot stop Clarabel's set-up or an iteration, and both can take minutes. So a large program is solved
in a child process, which runs this file as a script and ends as soon as its standard input is closed.
"""

import io
import os
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from typing import IO, Any

import clarabel
import numpy as np
from scipy import sparse

Arrays = dict[str, Any]

LARGE = 300_000
"""The entries of the KKT matrix from which a solve can take a second."""


def standard_form(data: dict[str, Any]) -> Arrays:
    """Turn what CVXPY prepares for Clarabel into plain arrays."""
    program = {"b": data["b"], "c": data["c"]}
    program |= {
        cone: np.array(getattr(data["dims"], cone), int) for cone in ("zero", "nonneg", "soc", "psd", "exp")
    }
    quadratic = sparse.triu(data["P"]) if "P" in data else (len(data["c"]),) * 2
    for name, matrix in (("P", sparse.csc_array(quadratic)), ("A", sparse.csc_array(data["A"]))):
        program |= {name + part: getattr(matrix, part) for part in ("data", "indices", "indptr")}
    return program


def solve_program(program: Arrays) -> Arrays:
    """Return the members of Clarabel's solution. Raise a ChildProcessError if the child is killed."""
    if len(program["Adata"]) + ((program["psd"] * (program["psd"] + 1) // 2) ** 2).sum() < LARGE:
        return _solve(program)
    with subprocess.Popen(
        [sys.executable, "-P", __file__], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as child:
        assert child.stdin and child.stdout
        try:
            _send(program, child.stdin)
            return _receive(child.stdout)
        except (BrokenPipeError, EOFError):
            raise ChildProcessError from None
        finally:
            child.kill()
            with suppress(BrokenPipeError):
                child.stdin.close()


def _solve(program: Arrays) -> Arrays:
    b, c = program["b"], program["c"]
    quadratic, rows = (
        sparse.csc_array(
            tuple(program[name + part] for part in ("data", "indices", "indptr")), (height, len(c))
        )
        for name, height in (("P", len(c)), ("A", len(b)))
    )
    cones = [clarabel.ZeroConeT(int(program["zero"]))] if program["zero"] else []
    cones += [clarabel.NonnegativeConeT(int(program["nonneg"]))] if program["nonneg"] else []
    cones += map(clarabel.SecondOrderConeT, program["soc"].tolist())
    cones += map(clarabel.PSDTriangleConeT, program["psd"].tolist())
    cones += [clarabel.ExponentialConeT() for _ in range(program["exp"])]
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    solution = clarabel.DefaultSolver(quadratic, c, rows, b, cones, settings).solve()
    members = {name: getattr(solution, name) for name in ("x", "z", "obj_val", "solve_time", "iterations")}
    return members | {"status": str(solution.status)}


def _send(arrays: Arrays, pipe: IO[bytes]) -> None:
    np.savez(content := io.BytesIO(), **arrays)
    pipe.write(content.tell().to_bytes(8, "little"))
    pipe.write(content.getbuffer())
    pipe.flush()


def _receive(pipe: IO[bytes]) -> Arrays:
    length = int.from_bytes(pipe.read(8), "little")
    if not length or len(content := pipe.read(length)) < length:
        raise EOFError
    with np.load(io.BytesIO(content)) as arrays:
        return {name: array[()] for name, array in arrays.items()}


def _end_with_input() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(1)


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    with suppress(EOFError, BrokenPipeError):
        given = _receive(sys.stdin.buffer)
        threading.Thread(target=_end_with_input, daemon=True).start()
        _send(_solve(given), sys.stdout.buffer)
