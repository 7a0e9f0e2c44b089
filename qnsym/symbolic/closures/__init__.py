"""Closures: rewrites that pick population points and replace `seen(x)` by an expression over them."""

from qnsym.symbolic.closures.base import Choices, Closure, Table
from qnsym.symbolic.closures.by_class import ChainDecomposition, Reiser
from qnsym.symbolic.closures.depth import Deeper
from qnsym.symbolic.closures.lattice import Aggregation, Recursion
from qnsym.symbolic.closures.linearizer import Linearizer
from qnsym.symbolic.closures.one_point import Schweitzer, WaitingShare
from qnsym.symbolic.closures.rays import Rays

recursion = Recursion()
schweitzer = Schweitzer()
waiting_share = WaitingShare()
linearizer = Linearizer()
aggregation = Aggregation()
chain_decomposition = ChainDecomposition()
reiser = Reiser()
rays = Rays()

CLOSURES = {
    closure.name: closure
    for closure in (recursion, schweitzer, waiting_share, linearizer, aggregation, chain_decomposition, reiser, rays)
}

__all__ = ["CLOSURES", "Choices", "Closure", "Deeper", "Table"]
