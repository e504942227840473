"""A script with Lightning's own DDP strategy, on two processes whose shares are uneven."""

import json
import os
import subprocess
import sys

import pytest

SCRIPT = """
import json, os, lightning, eegdg
import torch.distributed as dist

def scores(**arguments):
    module, data = eegdg.build(
        "methods/coral",
        data={"subjects": 3, "sessions": 2, "trials": 15, "channels": 4, "window": [1, 2]},
        protocol="cross_session", model={"name": "mlp", "hidden": [8]}, batch=15, metrics=["auroc"],
    )
    assert sum(map(len, data.val_dataloader())) % 2 == len(data.test_dataloader()) % 2 == 1
    trainer = lightning.Trainer(max_epochs=2, accelerator="cpu", logger=False, **arguments)
    trainer.fit(module, datamodule=data)
    found = module.history[-1] | trainer.test(module, datamodule=data)[0]
    with open(f"{trainer.global_rank}of{trainer.world_size}.json", "w") as file:
        json.dump(found, file)

# They meet through a file, since Lightning's own meeting point would listen on every interface.
rank = int(os.environ["LOCAL_RANK"])
dist.init_process_group("gloo", store=dist.FileStore("meeting", 2), rank=rank, world_size=2)
scores(strategy="ddp", devices=2)
dist.destroy_process_group()
if rank == 0:
    scores()
"""


@pytest.mark.slow
def test_two_ranks_log_what_one_process_does(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    command = [sys.executable, "script.py"]
    ranks = [subprocess.Popen(command, cwd=tmp_path, env=os.environ | {"LOCAL_RANK": rank}) for rank in "01"]
    try:
        assert [rank.wait(280) for rank in ranks] == [0, 0]
    finally:
        for rank in ranks:
            rank.kill()
    first, second, alone = (
        json.loads((tmp_path / f"{n}.json").read_text()) for n in ("0of2", "1of2", "0of1")
    )
    assert first == second == pytest.approx(alone, rel=1e-3)
    assert {"validation/auroc", "train/accuracy", "test/accuracy"} <= set(first)
