"""The most accurate approximation here whose cost is polynomial in stations, classes and jobs.

In a product-form network the rule of erlang is exact but for P. The idle servers give P exactly:
C - U = (1 - P) (1 + I), where 1 + I is the mean number idle when any is. Here I comes from a birth-death queue
whose arrival rate falls as jobs gather at the station. It falls the more slowly, the more jobs the rest of the
network holds in queues. docs/examples/regenerate_constants.py fits mu and kappa.
"""

from qnsym.language import (
    C, Constant, Eq, Formulation, If, Index, Max, Min, N, Q, R, Sum, T, T_ahead, U, V, Variable, W, i, is_open, jobs, k,
    ps, r, rays, s, scv, seen,
)  # fmt: skip

mu = Constant("mu", 2.697, lower=0, doc="weight of a class's jobs that wait elsewhere")
kappa = Constant("kappa", 0.904, lower=0, doc="the same, for each job of any class that waits there")
j = Index("j", upto=C[k] - 1, doc="busy servers")
M = Variable("M", k, latex=r"N^{\mathrm{max}}", doc="most jobs that can be at the station")
O = Variable("O", k, r, doc="jobs waiting at the other stations")  # noqa: E741
S = Variable("S", k, r, doc="spread of the class's jobs that are elsewhere")
f = Variable("f", k, r, doc="share of that spread that belongs to this station")
g = Variable("g", k, doc="fall of the arrival rate for each job present")
rate = Variable("rate", k, j, latex=r"\lambda", doc="arrival rate, in service times, with j - 1 jobs present")
B = Variable("B", k, j, doc="probability of j jobs, given at most j")
I = Variable("I", k, j, doc="mean of j less the jobs present, given at most j")  # noqa: E741
eta = Variable("eta", k, smooth=True, doc="reciprocal of the mean idle servers, given that one is idle")
G = Variable("G", k, r, doc="probability that an arrival finds all servers busy, divided by the load")
H = Variable("H", k, r, doc="mean of the least of C residual service times, in units of T/C")

tiny = 1e-12  # keeps an empty station from giving 0/0
load, seen_load = Sum(U[k, s], s), Sum(seen(U[k, s]), s)
work_ahead = G[k, r] * Sum(T_ahead * H[k, s] * seen(U[k, s]), s) + Sum(T_ahead * seen(W[k, s]), s)
can_queue = M[k] > C[k] + 1e-3  # the margin absorbs rounding in fractional populations

approx = Formulation(
    Eq(M[k], Sum(If(is_open[s], jobs, N[s]), s, where=V[k, s] > 0)),
    Eq(O[k, r], Sum(W[i, r], i) - W[k, r]),
    Eq(S[k, r], N[r] - Q[k, r] + O[k, r] * (mu + kappa * Sum(O[k, s], s))),
    Eq(f[k, r], If(is_open[r], 0, Q[k, r] / Max(Q[k, r] + S[k, r], tiny))),
    Eq(g[k], Sum(U[k, s] * f[k, s], s) / Max(Sum(Q[k, s] * (1 - f[k, s]), s), tiny)),
    Eq(rate[k, j], Max(load + g[k] * (Sum(Q[k, s], s) + 1 - j), 0)),
    Eq(B[k, j], rate[k, j] * B[k, j - 1] / (j + rate[k, j] * B[k, j - 1]), where=j > 0, otherwise=1),
    Eq(I[k, j], (1 - B[k, j]) * (1 + I[k, j - 1])),
    Eq(eta[k], 1 / (1 + I[k, C[k] - 1])),
    Eq(G[k, r], Min(Max(1 - (C[k] - seen_load) * seen(eta[k]), 0) / Max(seen_load, tiny), 1 / C[k])),
    Eq(H[k, r], 1, where=ps[k], otherwise=(C[k] + scv[k, r]) / (C[k] + 1)),
    Eq(R[k, r], T[k, r] + Max(work_ahead, 0) / C[k], where=can_queue, otherwise=T[k, r]),
    closure=rays,
)
