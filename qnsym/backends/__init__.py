"""Back ends turn a System into something that runs or prints. They know nothing of queueing."""
