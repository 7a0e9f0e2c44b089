"""The fixed-point back end.

stage      input         output
lower      System        statements: one sum or one formula each, with invariants taken out
schedule   statements    a tree of loops and iterations
storage    tree          the axes that each variable must keep
emit       tree          Python source
kernel     source        a function, interpreted or compiled by Numba
"""
