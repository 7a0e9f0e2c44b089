"""Rules, closures and systems: indexed equations on SymPy, with no data and no sizes."""
