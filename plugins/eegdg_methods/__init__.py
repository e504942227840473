"""The built-in methods, one to a file. Name them in a config, or build one with `eegdg.create`."""
