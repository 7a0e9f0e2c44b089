"""Queueing networks: the data that every solver reads."""

from qnsym.network.model import Network
from qnsym.network.parts import JobClass, Station

__all__ = ["JobClass", "Network", "Station"]
