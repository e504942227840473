"""Keep braindecode and huggingface_hub off the network, with caches that a test fills."""

import json

import pytest

CHANNELS = ("F3", "F4", "C3", "Cz", "C4", "P3", "Pz", "P4")


@pytest.fixture
def offline_hub(tmp_path, monkeypatch):
    """Give a function that makes a repository in the hub's cache, and returns the folder of its files."""
    constants = pytest.importorskip("huggingface_hub.constants")
    monkeypatch.setenv("HF_HUB_OFFLINE", "1")
    monkeypatch.setattr(constants, "HF_HUB_OFFLINE", True)
    monkeypatch.setattr(constants, "HF_HUB_CACHE", str(tmp_path / "hub"))
    monkeypatch.setenv("REVE_POSITIONS_PATH", str(tmp_path))
    positions = {name: [0.01 * index, 0.02, 0.03] for index, name in enumerate(CHANNELS)}
    (tmp_path / "reve_positions.json").write_text(json.dumps(positions))

    def repository(name):
        root, commit = tmp_path / "hub" / f"models--{name.replace('/', '--')}", "a" * 40
        for folder in (root / "refs", root / "snapshots" / commit):
            folder.mkdir(parents=True)
        (root / "refs" / "main").write_text(commit)
        return root / "snapshots" / commit

    return repository
