"""The one LightningModule, with its optimisers and logging."""
