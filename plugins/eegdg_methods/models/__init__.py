"""Models beside the framework's own backbones."""
