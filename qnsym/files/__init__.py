"""Model files."""

import os
import tomllib
from pathlib import Path

from qnsym.network import Network
from qnsym.network.document import from_document


def load(path: str | os.PathLike[str]) -> Network:
    return from_document(tomllib.loads(Path(path).read_text()))
