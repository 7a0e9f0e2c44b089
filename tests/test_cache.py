"""The kernel cache under concurrent processes, damage, and a home that cannot be written."""

import os
import subprocess
import sys

import pytest

SCRIPT = """
from qnsym import jit
module = jit.compiled("def double(x):\\n    return {factor} * x\\n", {{"double": (1.0,)}})
print(module.double(21.0), sum(module.double.stats.cache_hits.values()))
"""


def start(cache, factor=2):
    environment = os.environ | {"QNSYM_CACHE": str(cache)}
    return subprocess.Popen(
        [sys.executable, "-c", SCRIPT.format(factor=factor)], env=environment, stdout=subprocess.PIPE, text=True
    )


def printed(process):
    return process.communicate()[0].split()


def test_concurrent_processes_leave_one_entry_that_loads(tmp_path):
    assert [printed(process)[0] for process in [start(tmp_path) for _ in range(3)]] == ["42.0"] * 3
    assert len(list(tmp_path.iterdir())) == 1
    assert printed(start(tmp_path)) == ["42.0", "1"]
    assert printed(start(tmp_path, factor=3)) == ["63.0", "0"]


@pytest.mark.parametrize("pattern", ["*.nbc", "kernel.py"])
def test_a_damaged_entry_is_built_again(tmp_path, pattern):
    printed(start(tmp_path))
    (victim,) = tmp_path.rglob(pattern)
    content = victim.read_bytes()
    victim.write_bytes(content[: len(content) // 2] + b"\xcc" * 8 + content[len(content) // 2 + 8 :])
    assert printed(start(tmp_path)) == ["42.0", "0"]
    assert printed(start(tmp_path)) == ["42.0", "1"]


def test_no_place_to_write_is_no_error(tmp_path):
    # A file in the way stops root too, which file permissions would not.
    (tmp_path / "home").write_text("")
    assert printed(start(tmp_path / "home" / "cache")) == ["42.0", "0"]
