"""From a network and a method to a result: picks the solver, binds the data, and checks the answer."""
