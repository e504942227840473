"""Backbones, fast stems and SPD layers."""
