import os
import subprocess
import sys

import pytest


@pytest.fixture
def python(tmp_path, monkeypatch):
    """Run Python in an empty folder, which holds its cache of kernels too."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments, **variables):
        settings = {"NUMBA_CACHE_DIR": "cache", "PYTHONDONTWRITEBYTECODE": "1"} | variables
        done = subprocess.run(
            [sys.executable, *arguments], capture_output=True, text=True, env=os.environ | settings
        )
        assert done.returncode == 0, done.stderr
        return done

    return call
