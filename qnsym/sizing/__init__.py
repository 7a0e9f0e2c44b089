"""Choose server counts.

stage         input                output
request       arguments            a goal: what a plan must meet, and the range of each decision
relaxation    goal, formulation    a Pyomo model with C free: a start, and marginal costs
search        goal, a judge        a good plan by local moves, then the best by enumeration
single_class  goal                 the best plan of one closed class, by branch and bound
sizer         goal, a method       the best plan, by whichever of these fit
plan          the best plan        its figures, and what they rest on
"""
