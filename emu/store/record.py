"""What is stored of a run, as plain data that can cross between processes."""

import hashlib
import io
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Self

from emu.errors import InputError
from emu.store.summary import Summary

if TYPE_CHECKING:
    import numpy as np  # Otherwise imported on use: listing runs should not wait for it.

TraceLevel = Literal["minimal", "summary", "full"]
Rows = Mapping[str, Sequence[Any]]
"""The rows of a table, column by column, without `id` and `run_id`."""


def digest_of(*parts: str | None) -> str:
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:32]


@dataclass(frozen=True, eq=False)
class Arrays:
    """Named arrays, stored as one .npz blob."""

    by_name: Mapping[str, "np.ndarray"]

    @cached_property
    def digest(self) -> str | None:
        digest = hashlib.sha256()
        for name, array in sorted(self.by_name.items()):
            digest.update(f"{name} {array.dtype.str} {array.shape}".encode())
            digest.update(array.tobytes())
        return digest.hexdigest()[:32] if self.by_name else None

    def pack(self) -> bytes:
        import numpy as np

        buffer = io.BytesIO()
        arrays: dict[str, Any] = dict(self.by_name)
        np.savez_compressed(buffer, **arrays)
        return buffer.getvalue()

    @classmethod
    def unpack(cls, blob: bytes | None) -> Self:
        import numpy as np

        if blob is None:
            return cls({})
        try:
            with np.load(io.BytesIO(blob), allow_pickle=False) as archive:
                # Under NumPy 2.0 and 2.1, emu 0.1 stored an option as if it were an array.
                return cls({name: archive[name] for name in archive if name != "allow_pickle"})
        except Exception as error:  # NumPy, zipfile and zlib each have their own.
            raise InputError(f"the database holds damaged arrays ({error}); repeat the run") from None


class Host(NamedTuple):
    cpu: str
    platform: str
    versions: str
    """A JSON object of package versions."""


class Setup(NamedTuple):
    """A resolved scenario without its seed, and the data of its files."""

    settings: Mapping[str, Any]
    inputs: Arrays
    identity: str = ""
    """With the inputs' digest, what tells it from other setups. It is needed only for writing."""


class Record(NamedTuple):
    summary: Summary
    host: Host
    details: Mapping[str, Rows]
    """Rows for the tables that have a `run_id`, by table name."""
    profile: str | None = None
    """As TOML."""
