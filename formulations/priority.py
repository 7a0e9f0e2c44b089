"""Preemptive-resume and head-of-line priorities at single servers, from the mean values of M/G/1 priority queues.

A job waits for the work that it finds and may not pass. Jobs of higher priority that arrive meanwhile stretch
that wait by 1 / (1 - their load), and under preemption they stretch its own service too.
"""

from qnsym.language import (
    Eq, Formulation, If, Max, Q, R, Sum, T, U, Variable, W, head_of_line, k, preemptive, priority, ps, r, recursion,
    s, scv, seen,
)  # fmt: skip

A = Variable("A", k, r, doc="work that an arrival finds in service and must wait for")
B = Variable("B", k, r, doc="work that an arrival finds waiting and may not pass")
F = Variable("F", k, r, doc="share of the server that higher priorities leave free")

ranked = preemptive[k] | head_of_line[k]
lower = priority[s] < priority[r]
residual = T[k, s] * seen(U[k, s]) * (1 + scv[k, s]) / 2
higher_load = Sum(seen(U[k, s]), s, where=priority[s] > priority[r])
in_order = If(preemptive[k], (T[k, r] + A[k, r] + B[k, r]) / F[k, r], T[k, r] + (A[k, r] + B[k, r]) / F[k, r])

formulation = Formulation(
    Eq(A[k, r], Sum(If(preemptive[k] & lower, 0, residual), s)),
    Eq(B[k, r], Sum(If(ranked & lower, 0, T[k, s] * seen(W[k, s])), s)),
    Eq(F[k, r], Max(1 - higher_load, 1e-9), where=ranked, otherwise=1),
    Eq(R[k, r], T[k, r] * (1 + Sum(seen(Q[k, s]), s)), where=ps[k], otherwise=in_order),
    closure=recursion,
)
