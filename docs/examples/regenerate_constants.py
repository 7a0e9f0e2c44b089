"""Fit every constant that qnsym ships, and print each beside the shipped value. Takes about two minutes.

The seeds here differ from those of the accuracy figures in docs/accuracy.md.
"""

import qnsym

training = [*qnsym.family("standard", count=300, seed=1000), *qnsym.family("hard", count=60, seed=1000)]
judging = qnsym.family("standard", count=100, seed=1001)

fits = {
    # ms-amva keeps the constants that the paper printed, which differ a little from these.
    "ms-amva": qnsym.fit("ms-amva", protocol="published"),
    "ms-amva-refit": qnsym.fit("ms-amva-refit", training, held_out=judging),
    "approx": qnsym.fit("approx", training, held_out=judging),
}
for method, fit in fits.items():
    shipped = qnsym.formulation(method).constants
    for name, value in fit.constants.items():
        print(f"{method:14} {name:6} fitted {value:<8.4g} shipped {shipped[name]:.4g}")
    print(f"{method:14} held out: mean {fit.held_out['mean']:.3f}%, worst {fit.held_out['worst']:.2f}%", *fit.warnings)
