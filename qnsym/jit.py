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
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

_CHECKSUM = "checksum"
_lock = threading.RLock()
_modules: dict[Path, ModuleType] = {}


def cache_directory() -> Path:
    from platformdirs import user_cache_path

    return Path(os.environ.get("QNSYM_CACHE") or user_cache_path("qnsym"))


def interpreted(source: str, names: Mapping[str, Any] | None = None, path: Path | None = None) -> ModuleType:
    """Run `source` as a module in which `names` are defined."""
    module = ModuleType(f"qnsym_kernel_{hashlib.sha256(source.encode()).hexdigest()[:24]}")
    vars(module).update(names or {})
    exec(compile(source, str(path or f"<{module.__name__}>"), "exec"), vars(module))
    return module


def is_loaded() -> bool:
    """Whether Numba's slow import is already paid for."""
    return "numba" in sys.modules


def is_cached(source: str, salt: str = "") -> bool:
    return (_entry(source, salt) / _CHECKSUM).exists() if os.access(cache_directory(), os.R_OK | os.X_OK) else False


def compiled(
    source: str,
    entries: Mapping[str, tuple[Any, ...]],
    *,
    names: Mapping[str, Any] | None = None,
    salt: str = "",
    reorder: bool = False,
    allocates: bool = True,
) -> ModuleType:
    """`source` as a module whose functions are compiled and release the GIL.

    `entries` gives sample arguments for each function that will be called from outside. `salt` must change
    whenever the code behind `names` does. With `reorder`, sums may be regrouped so that loops vectorize;
    NaN and infinity keep their meaning. Code that `allocates` no array runs without reference counts.
    """
    import numba

    fastmath = {"reassoc", "contract", "nsz"} if reorder else False
    options = {"nogil": True, "error_model": "numpy", "fastmath": fastmath, "no_cfunc_wrapper": True, "_nrt": allocates}

    def build(folder: Path | None) -> ModuleType:
        module = interpreted(source, names, folder and folder / "kernel.py")
        sys.modules[module.__name__] = module  # Numba looks the module up by name when it loads from disk
        for name, function in list(vars(module).items()):
            if isinstance(function, FunctionType) and function.__module__ == module.__name__:
                setattr(module, name, numba.njit(cache=folder is not None and name in entries, **options)(function))
        for name, arguments in entries.items():
            getattr(module, name).compile(tuple(map(numba.typeof, arguments)))
            getattr(module, name).disable_compile()  # a later compilation would change the entry under its checksum
        return module

    with _lock:
        folder = _entry(source, salt)
        if folder in _modules:
            return _modules[folder]
        if _intact(folder):
            with suppress(OSError, RuntimeError):  # Numba refuses a cache that it cannot write to
                return _modules.setdefault(folder, build(folder))
        shutil.rmtree(folder, ignore_errors=True)
        try:
            folder.parent.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=folder.parent, ignore_cleanup_errors=True) as private:
                draft = Path(private) / "entry"
                draft.mkdir()
                (draft / "kernel.py").write_text(source, encoding="utf-8")
                _modules[folder] = build(draft)
                with suppress(OSError):  # another process got there first
                    (draft / _CHECKSUM).write_bytes(_checksum(draft))
                    draft.rename(folder)
        except OSError:
            _modules[folder] = build(None)
        return _modules[folder]


def _entry(source: str, salt: str) -> Path:
    import llvmlite.binding
    import numba
    import numpy

    machine = (sys.version, platform.machine(), llvmlite.binding.get_host_cpu_name())
    key = repr((source, salt, machine, numba.__version__, numpy.__version__))
    return cache_directory() / hashlib.sha256(key.encode()).hexdigest()[:32]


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
