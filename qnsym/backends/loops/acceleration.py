"""The step from one guess to the next. Generated code calls it, and it runs interpreted or under Numba alike.

Substitution is used while it contracts quickly. After that comes Anderson acceleration, which is safeguarded:
steps are limited in size, a step that makes things much worse is taken back by half, and a stall starts a new
round with heavier damping.
"""

from typing import Any

import numpy as np

# Rows of the workspace. Generated code fills the first five.
GUESS, UPDATE, SCALE, LOWER, UPPER, WEIGHT, LAST_GUESS, LAST_GAP, GAP, HISTORY = range(10)
MEMORY = 6
# Entries of the state, which ends with the small least-squares problem.
SWEEP, LAST_CHANGE, STORED, DAMPING, LAST_NORM, BEST_NORM, BEST_SWEEP, RETREATS, ROUND, GRAM = range(10)
PATIENCE = 25


def workspace(size: int) -> tuple[Any, Any]:
    return np.empty((HISTORY + 2 * MEMORY, size)), np.empty(GRAM + 2 * MEMORY * (MEMORY + 1))


def restart(work: Any, state: Any) -> None:
    for row in range(LOWER):
        for n in range(work.shape[1]):
            work[row, n] = 0.0
    for n in range(GRAM):
        state[n] = 0.0


def advance(work: Any, state: Any, tolerance: float) -> float:
    """Return the largest relative change of the sweep. If that is above `tolerance`, set the next guess."""
    guess, update, scale = work[GUESS], work[UPDATE], work[SCALE]
    size = len(guess)
    # The squares give a norm cheaply, and carry a NaN; the maximum is taken only when it may matter.
    squares = 0.0
    for n in range(size):
        relative = (update[n] - guess[n]) / (max(abs(guess[n]), abs(update[n]), scale[n]) + 1e-300)
        squares += relative * relative
    change = np.sqrt(squares / size)
    if change <= tolerance:
        for n in range(size):
            change = max(change, abs(update[n] - guess[n]) / (max(abs(guess[n]), abs(update[n]), scale[n]) + 1e-300))
        if change <= tolerance:
            return float(change)
    state[SWEEP] += 1
    slow = squares > (0.6 if size > 1000 else 0.1) * state[LAST_CHANGE] and state[SWEEP] > (6 if size > 1000 else 2)
    if state[ROUND] == 0 and squares < 1e300 and not slow:
        state[LAST_CHANGE] = squares
        lower, upper, last = work[LOWER], work[UPPER], work[LAST_GUESS]
        for n in range(size):
            last[n] = guess[n]
            guess[n] = min(max(update[n], lower[n]), upper[n])
        return float(change)
    if not squares < np.inf and state[SWEEP] == 1:
        return np.nan
    accelerate(work, state)
    return float(change) if change < np.inf else np.inf


def accelerate(work: Any, state: Any) -> None:
    guess, update, scale, weight = work[GUESS], work[UPDATE], work[SCALE], work[WEIGHT]
    gap, last_guess, last_gap = work[GAP], work[LAST_GUESS], work[LAST_GAP]
    size = len(guess)
    is_new = state[ROUND] == 0 or state[SWEEP] - state[BEST_SWEEP] > PATIENCE * state[ROUND]
    norm = 0.0
    for n in range(size):
        # This relative gap is bounded, so one wild entry cannot drown the others.
        level = (max(abs(guess[n]), scale[n]) or abs(update[n])) + 1e-300
        ratio = (update[n] - guess[n]) / level
        gap[n] = ratio if ratio < 1.0 else 1.0 + np.log(ratio)
        weight[n] = level
        norm += gap[n] * gap[n]
    if not norm < np.inf or (not is_new and norm > 4 * state[LAST_NORM] and state[RETREATS] < 6):
        state[RETREATS] += 1
        for n in range(size):
            guess[n] = 0.5 * (guess[n] + last_guess[n])
        return
    state[RETREATS] = 0
    if is_new:
        state[ROUND] += 1
        state[DAMPING] = 0.3 ** ((state[ROUND] - 1) % 5)
        state[STORED] = 0
        state[BEST_NORM] = np.inf
    else:
        slot = int(state[STORED]) % MEMORY
        moved, shifted = work[HISTORY + slot], work[HISTORY + MEMORY + slot]
        for n in range(size):
            moved[n] = guess[n] - last_guess[n]
            shifted[n] = gap[n] - last_gap[n]
        state[STORED] += 1
    if norm < 0.8 * state[BEST_NORM]:
        state[BEST_NORM], state[BEST_SWEEP] = norm, state[SWEEP]
    state[LAST_NORM] = norm
    count = min(int(state[STORED]), MEMORY)
    mixture = least_squares(work, state, count)
    step, damping = update, state[DAMPING]
    for n in range(size):
        last_guess[n], last_gap[n] = guess[n], gap[n]
        step[n] = damping * gap[n] * weight[n]
    for column in range(count):
        moved, shifted, share = work[HISTORY + column], work[HISTORY + MEMORY + column], mixture[column]
        for n in range(size):
            step[n] -= share * (moved[n] + damping * shifted[n] * weight[n])
    lower, upper = work[LOWER], work[UPPER]
    longest = 1.0
    for n in range(size):
        if lower[n] > -np.inf:
            longest = max(longest, step[n] / weight[n], -2 * step[n] / weight[n])
    for n in range(size):
        guess[n] = min(max(guess[n] + step[n] / longest, lower[n]), upper[n])


def least_squares(work: Any, state: Any, count: int) -> Any:
    """The mixture of the stored changes in the gap that comes closest to the present gap."""
    width = MEMORY + 1
    gram, factor = state[GRAM:], state[GRAM + MEMORY * width :]
    newest = (int(state[STORED]) - 1) % MEMORY
    gap, latest = work[GAP], work[HISTORY + MEMORY + newest]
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
    # Eliminate from the newest change back, and leave out any that the newer ones nearly span.
    for age in range(count):
        pivot = (newest - age) % MEMORY
        diagonal = factor[pivot * width + pivot]
        inverse = 1 / diagonal if diagonal > 1e-9 * gram[pivot * width + pivot] + 1e-300 else 0.0
        for column in range(width):
            factor[pivot * width + column] *= inverse
        for row in range(count):
            multiple = factor[row * width + pivot] if row != pivot else 0.0
            for column in range(width):
                factor[row * width + column] -= multiple * factor[pivot * width + column]
    return factor[MEMORY::width]
