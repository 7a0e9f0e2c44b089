"""Queueing networks: the data that every solver reads."""

from qnsym.network.batch import Batch
from qnsym.network.model import Network
from qnsym.network.parts import JobClass, Station

__all__ = ["Batch", "JobClass", "Network", "Station"]
