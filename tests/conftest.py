import gc
import json
import os
from types import SimpleNamespace

import pytest

# The tests run in two processes; threads on top of that only slow them down.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# With torch and numba loaded, a search for garbage is slow, and compiling sets off very many.
gc.set_threshold(200_000, 20, 100)


@pytest.fixture
def cli(capsys):
    """Run the command line in this process. The result has `status`, `out`, `err` and `json()`."""
    from invgym.cli import main

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return SimpleNamespace(status=stopped.value.code or 0, out=out, err=err, json=lambda: json.loads(out))

    return run
