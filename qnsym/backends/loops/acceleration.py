"""The step from one guess to the next. Generated code calls it, and it runs interpreted or under Numba alike.

Substitution is used while it contracts quickly. After that comes Anderson acceleration, on the logarithms of
the unknowns that stay positive: a high power of a utilization is a straight line there. It is safeguarded.
Steps stay within a radius; a step that doubles the gap is taken back, and the history with it; a long stall
starts a new round with heavier damping.
"""

from typing import Any

import numpy as np

# Rows of the workspace. Generated code fills the first six.
GUESS, UPDATE, SCALE, LOWER, UPPER, IS_POSITIVE, UNIT, BASE, BASE_GAP, GAP, STEP, HISTORY = range(12)
MEMORY = 6
# Entries of the state, which ends with the small least-squares problem.
SWEEP, ROUND, CHANGE, STRETCH, BOUNDS_DIFFER = range(5)
SQUARES, STORED, DAMPING, RADIUS, LENGTH, BEST_SQUARES, BEST_SWEEP, GRAM = range(5, 13)
PATIENCE, FEW, SAMPLE = 150, 32, 1000
# Below this, a rational function stands in for log and exp: it is right to third order, and it vectorizes.
SMALL = 0.05


def workspace(size: int) -> tuple[Any, Any]:
    return np.empty((HISTORY + 2 * MEMORY, size)), np.empty(GRAM + 2 * MEMORY * (MEMORY + 1))


def restart(work: Any, state: Any) -> None:
    for row in range(LOWER):
        for n in range(work.shape[1]):
            work[row, n] = 0.0
    for n in range(GRAM):
        state[n] = 0.0


def bound(work: Any, start: int, end: int, lower: float, upper: float, is_positive: bool) -> None:
    for n in range(start, end):
        work[LOWER, n], work[UPPER, n], work[IS_POSITIVE, n] = lower, upper, is_positive


def advance(work: Any, state: Any, tolerance: float) -> float:
    """Return the largest relative change in the sweep, or less than that but above `tolerance`; set the next guess."""
    guess, base, size = work[GUESS], work[BASE], work.shape[1]
    # A sample tells how a large system is getting on. Every entry is checked before it counts as solved.
    change = typical_change(work, size // SAMPLE * 4 + 1)
    largest = largest_change(work) if change <= tolerance else np.inf
    if largest <= tolerance:
        return largest
    state[SWEEP] += 1
    if state[SWEEP] == 1 and not change < np.inf:
        return np.nan
    # An accelerated step costs several sweeps of a simple system, which matters unless the unknowns are few.
    contraction, grace = (0.85, 4) if size >= FEW else (0.3, 2)
    is_quick = change < state[CHANGE] * (1 if state[SWEEP] <= grace else contraction)
    if state[ROUND] == 0 and (is_quick or state[SWEEP] == 1):
        if state[SWEEP] > grace and size >= FEW:
            # The best longer step, if errors shrink by factors between zero and the one just seen.
            factor = 1 - (1 - change / state[CHANGE]) / (1 + state[STRETCH])
            state[STRETCH] = max(state[STRETCH], factor / (2 - factor) * 0.9)
        state[CHANGE] = change
        substitute(work, state, state[SWEEP] <= grace)
    elif state[ROUND] == 0 and not change < state[CHANGE] and (state[SWEEP] <= grace + 1 or not change < np.inf):
        state[ROUND] = -1  # back to a better guess, and accelerate from there
        for n in range(size):
            guess[n] = base[n]
    else:
        accelerate(work, state, change < 1e-4)
    return max(change, 1.01 * tolerance) if change < np.inf else np.inf


def typical_change(work: Any, stride: int) -> float:
    guess, update, scale = work[GUESS], work[UPDATE], work[SCALE]
    squares, count = 0.0, (len(guess) + stride - 1) // stride
    if stride == 1:  # this loop vectorizes
        for n in range(count):
            squares += ((update[n] - guess[n]) / (max(abs(guess[n]), abs(update[n]), scale[n]) + 1e-300)) ** 2
    else:
        for n in range(0, len(guess), stride):
            squares += ((update[n] - guess[n]) / (max(abs(guess[n]), abs(update[n]), scale[n]) + 1e-300)) ** 2
    return float(np.sqrt(squares / count))


def largest_change(work: Any) -> float:
    guess, update, scale = work[GUESS], work[UPDATE], work[SCALE]
    largest: float = 0.0
    for n in range(len(guess)):
        relative = abs(update[n] - guess[n]) / (max(abs(guess[n]), abs(update[n]), scale[n]) + 1e-300)
        largest = max(largest, relative if relative < np.inf else np.inf)  # max alone would hide a NaN
    return largest


def substitute(work: Any, state: Any, keeps_base: bool) -> None:
    guess, update, lower, upper, base = work[GUESS], work[UPDATE], work[LOWER], work[UPPER], work[BASE]
    least, most, stretch = lower[0], upper[0], state[STRETCH]
    if state[SWEEP] == 1:
        differing = 0
        for n in range(len(guess)):
            differing += (lower[n] != least) | (upper[n] != most)
        state[BOUNDS_DIFFER] = differing
    if keeps_base or state[BOUNDS_DIFFER]:
        for n in range(len(guess)):
            base[n], guess[n] = guess[n], min(max(update[n] + stretch * (update[n] - guess[n]), lower[n]), upper[n])
    else:  # the usual case, with the least memory to move
        for n in range(len(guess)):
            guess[n] = min(max(update[n] + stretch * (update[n] - guess[n]), least), most)


def accelerate(work: Any, state: Any, is_near: bool) -> None:
    guess, gap, base, base_gap, step = work[GUESS], work[GAP], work[BASE], work[BASE_GAP], work[STEP]
    is_new = state[ROUND] <= 0 or state[SWEEP] - state[BEST_SWEEP] > PATIENCE
    if is_new:
        begin_round(work, state)
    squares = measure_gap(work, is_near)
    if is_new or squares < 4 * state[SQUARES]:
        if not is_new:
            slot = int(state[STORED]) % MEMORY
            moved, shifted = work[HISTORY + slot], work[HISTORY + MEMORY + slot]
            for n in range(len(guess)):
                moved[n], shifted[n] = step[n], gap[n] - base_gap[n]
            state[STORED] += 1
            state[RADIUS] = min(2.0, max(state[RADIUS], 2 * state[LENGTH]))
        for n in range(len(guess)):
            base[n], base_gap[n] = guess[n], gap[n]
        state[SQUARES] = squares
        if squares < 0.8 * state[BEST_SQUARES]:
            state[BEST_SQUARES], state[BEST_SWEEP] = squares, state[SWEEP]
    else:
        state[STORED], state[RADIUS] = 0, state[LENGTH] / 2
    count, damping = min(int(state[STORED]), MEMORY), state[DAMPING]
    mixture = least_squares(work, state, count)
    for n in range(len(guess)):
        step[n] = damping * base_gap[n]
    for column in range(count):
        moved, shifted, share = work[HISTORY + column], work[HISTORY + MEMORY + column], mixture[column]
        for n in range(len(guess)):
            step[n] -= share * (moved[n] + damping * shifted[n])
    take_step(work, state)


def begin_round(work: Any, state: Any) -> None:
    """A unit of zero marks an unknown that moves by its logarithm. Every fifth round does without those."""
    state[ROUND] = max(state[ROUND], 0) + 1
    state[DAMPING] = 0.5 * 0.2 ** ((state[ROUND] - 1) % 4)
    state[STORED], state[RADIUS], state[BEST_SQUARES], state[BEST_SWEEP] = 0, 1.0, np.inf, state[SWEEP]
    for n in range(work.shape[1]):
        size = max(abs(work[GUESS, n]), abs(work[UPDATE, n]), work[SCALE, n]) + 1e-300
        work[UNIT, n] = 0.0 if work[IS_POSITIVE, n] and state[ROUND] % 5 else 8 * size
        work[SCALE, n] = work[SCALE, n] or 1e-6 * size


def measure_gap(work: Any, is_near: bool) -> float:
    guess, update, scale, unit, gap = work[GUESS], work[UPDATE], work[SCALE], work[UNIT], work[GAP]
    for n in range(len(guess)):
        gap[n] = (update[n] - guess[n]) / (unit[n] if unit[n] > 0 else 0.5 * (update[n] + guess[n]) + scale[n])
    if not is_near:
        for n in range(len(guess)):
            if unit[n] == 0 and abs(gap[n]) > SMALL:
                gap[n] = np.log(max((update[n] + scale[n]) / (guess[n] + scale[n]), 1e-12))
    squares = 0.0
    for n in range(len(guess)):
        squares += gap[n] * gap[n]
    return squares


def take_step(work: Any, state: Any) -> None:
    guess, base, scale, unit, step = work[GUESS], work[BASE], work[SCALE], work[UNIT], work[STEP]
    lower, upper = work[LOWER], work[UPPER]
    length = 1e-300
    for n in range(len(guess)):
        length = max(length, abs(step[n]))
    shrink = min(1.0, state[RADIUS] / length)
    state[LENGTH] = length * shrink
    for n in range(len(guess)):
        step[n] *= shrink
        guess[n] = base[n] + step[n] * (unit[n] if unit[n] > 0 else (base[n] + scale[n]) / (1 - 0.5 * step[n]))
    if state[LENGTH] > SMALL:
        for n in range(len(guess)):
            if unit[n] == 0 and abs(step[n]) > SMALL:
                guess[n] = (base[n] + scale[n]) * np.exp(step[n]) - scale[n]
    for n in range(len(guess)):
        guess[n] = min(max(guess[n], lower[n]), upper[n])


def least_squares(work: Any, state: Any, count: int) -> Any:
    """The mixture of the stored changes in the gap that comes closest to the present gap."""
    width = MEMORY + 1
    gram, factor = state[GRAM:], state[GRAM + MEMORY * width :]
    newest = (int(state[STORED]) - 1) % MEMORY
    gap, latest = work[BASE_GAP], work[HISTORY + MEMORY + newest]
    for row in range(count):
        shifted = work[HISTORY + MEMORY + row]
        with_latest = with_gap = 0.0
        for n in range(len(gap)):
            with_latest += shifted[n] * latest[n]
            with_gap += shifted[n] * gap[n]
        gram[row * width + newest] = gram[newest * width + row] = with_latest
        gram[row * width + MEMORY] = with_gap
    for n in range(count * width):
        factor[n] = gram[n]
    for row in range(count):
        factor[row * width + row] = gram[row * width + row] * (1 + 1e-10) + 1e-300
    for pivot in range(count):
        inverse = 1 / factor[pivot * width + pivot]
        for column in range(width):
            factor[pivot * width + column] *= inverse
        for row in range(count):
            multiple = factor[row * width + pivot] if row != pivot else 0.0
            for column in range(width):
                factor[row * width + column] -= multiple * factor[pivot * width + column]
    return factor[MEMORY::width]
