"""Train a method on a fold: its batches, the one LightningModule, and the checkpoint of each stage."""
