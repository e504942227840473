"""The checked sections of a config that say how a stage trains."""
