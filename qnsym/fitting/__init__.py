"""Fit the constants of a formulation: end to end, or by the two-stage protocol of the MS-AMVA paper."""
