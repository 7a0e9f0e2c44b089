"""The Pyomo back end.

stage     input               output
start     System and data     a value for every variable, from a few sweeps
model     System and data     a ConcreteModel
program   any Pyomo model     CasADi functions, by way of an .nl file
routes    program             IPOPT's answer
solver    any Pyomo model     the answer loaded into the model
square    System and data     the outputs, reusing the program when only the numbers change
"""
