"""Compile Python source with Numba, through a disk cache that is safe to share, damage or lack.

An entry is a directory named by a hash of the source and the versions. It is built in private and then
renamed into place, so a reader sees all of it or none. Its checksum is verified before any machine code loads.
"""

import hashlib
import os
import platform
import shutil
import sys
import tempfile
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

_CHECKSUM = "checksum"
_lock = threading.RLock()


def cache_directory() -> Path:
    from platformdirs import user_cache_path

    return Path(os.environ.get("QNSYM_CACHE") or user_cache_path("qnsym"))


def interpreted(source: str, names: Mapping[str, Any] | None = None, path: Path | None = None) -> ModuleType:
    """Run `source` as a module in which `names` are defined."""
    module = ModuleType(f"qnsym_kernel_{hashlib.sha256(source.encode()).hexdigest()[:24]}")
    vars(module).update(names or {})
    exec(compile(source, str(path or f"<{module.__name__}>"), "exec"), vars(module))
    return module


def compiled(
    source: str,
    entry: str,
    arguments: tuple[Any, ...],
    *,
    names: Mapping[str, Any] | None = None,
    salt: str = "",
    reorder: bool = False,
) -> Callable[..., Any]:
    """The function `entry` of `source`, compiled for the types of `arguments`. It releases the GIL.

    Every function that `source` defines is compiled. `salt` must change whenever the code behind `names` does.
    With `reorder`, sums may be regrouped so that loops vectorize; NaN and infinity keep their meaning.
    """
    import numba

    signature = tuple(map(numba.typeof, arguments))
    flags = {"reassoc", "contract", "nsz", "arcp"} if reorder else False

    def build(folder: Path | None) -> Callable[..., Any]:
        module = interpreted(source, names, folder and folder / "kernel.py")
        sys.modules[module.__name__] = module  # Numba looks the module up by name when it loads from disk
        for name, function in list(vars(module).items()):
            if isinstance(function, FunctionType) and function.__module__ == module.__name__:
                cached = folder is not None and name == entry
                jit = numba.njit(cache=cached, nogil=True, error_model="numpy", fastmath=flags, no_cfunc_wrapper=True)
                setattr(module, name, jit(function))
        getattr(module, entry).compile(signature)
        return getattr(module, entry)  # type: ignore[no-any-return]

    with _lock:
        folder = _entry(source + entry + salt + str(signature) + str(reorder))
        if _intact(folder):
            with suppress(OSError, RuntimeError):  # Numba refuses a cache that it cannot write to
                return build(folder)
        shutil.rmtree(folder, ignore_errors=True)
        try:
            folder.parent.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=folder.parent, ignore_cleanup_errors=True) as private:
                draft = Path(private) / "entry"
                draft.mkdir()
                (draft / "kernel.py").write_text(source, encoding="utf-8")
                function = build(draft)
                with suppress(OSError):  # another process got there first
                    (draft / _CHECKSUM).write_bytes(_checksum(draft))
                    draft.rename(folder)
                return function
        except OSError:
            return build(None)


def _entry(text: str) -> Path:
    import llvmlite.binding
    import numba
    import numpy

    versions = (sys.version, platform.machine(), llvmlite.binding.get_host_cpu_name(), numba.__version__)
    return cache_directory() / hashlib.sha256(repr((text, versions, numpy.__version__)).encode()).hexdigest()[:32]


def _checksum(folder: Path) -> bytes:
    digest = hashlib.sha256()
    for path in sorted(folder.rglob("*")):
        if path.is_file() and path.name != _CHECKSUM:
            digest.update(path.name.encode() + path.read_bytes())
    return digest.hexdigest().encode()


def _intact(folder: Path) -> bool:
    try:
        return (folder / _CHECKSUM).read_bytes() == _checksum(folder)
    except OSError:
        return False
