"""Problems of one shape and one system, with their data stacked for a single call of the kernel."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from qnsym.backends.loops.kernel import Solution
from qnsym.solving.binding import Data
from qnsym.solving.problem import Problem


@dataclass
class Stack:
    first: Problem  # stands for all in its system and its shapes
    cases: Sequence[int] | np.ndarray
    data: Data
    elements: float

    def run(self, tolerance: float) -> Solution:
        first = self.first
        return first.kernel.run(self.data.values(), first.shapes, tolerance, cases=len(self.cases), elements=self.elements)


def stacked(problems: Mapping[int, Problem]) -> list[Stack]:
    alike: dict[object, list[int]] = defaultdict(list)
    for case, problem in problems.items():
        alike[problem.system, *(array.shape for array in problem.data.values())].append(case)
    stacks = []
    for cases in alike.values():
        first = problems[cases[0]]
        data = {parameter: np.concatenate([problems[n].data[parameter] for n in cases]) for parameter in first.data}
        stacks.append(Stack(first, cases, data, float(np.mean([problems[n].elements for n in cases]))))
    return stacks
