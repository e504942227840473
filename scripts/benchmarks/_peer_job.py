"""The whole job with MOABB and braindecode. Arguments: epochs, and how many folds run side by side."""

import os
import sys

import numpy as np
from joblib import Parallel, delayed

CORES = 2


def fit_and_score(x, y, blocks, fold, epochs, threads):
    import torch
    from braindecode import EEGClassifier
    from braindecode.models import EEGNet
    from skorch.dataset import Dataset
    from skorch.helper import predefined_split

    torch.set_num_threads(threads)
    test, validation = blocks == fold, blocks == (fold + 1) % 5
    train = ~(test | validation)
    classifier = EEGClassifier(
        EEGNet(n_chans=x.shape[1], n_outputs=2, n_times=x.shape[2]),
        optimizer=torch.optim.SGD,
        optimizer__momentum=0.9,
        optimizer__weight_decay=0.01,
        lr=0.01,
        batch_size=64,
        max_epochs=epochs,
        train_split=predefined_split(Dataset(x[validation], y[validation])),
        verbose=0,
    )
    return classifier.fit(x[train], y[train]).score(x[test], y[test])


def main(epochs, processes):
    os.environ["MOABB_DOWNLOAD_PROVIDER"] = "upstream"  # or it asks its mirror for files that it has
    from moabb.datasets import PhysionetMI
    from moabb.paradigms import LeftRightImagery

    dataset = PhysionetMI()
    dataset.feet_runs = []  # so that it reads the same three runs
    x, labels, table = LeftRightImagery(fmin=4, fmax=38, tmax=4, resample=100).get_data(
        dataset, [*range(1, 21)]
    )
    x, y = x[..., :400].astype(np.float32), (labels == "right_hand").astype(np.int64)
    blocks = (table["subject"].to_numpy() - 1) // 4
    work = (delayed(fit_and_score)(x, y, blocks, fold, epochs, CORES // processes) for fold in range(5))
    print(np.mean(Parallel(processes)(work)))


if __name__ == "__main__":
    main(int(sys.argv[1]), int(sys.argv[2]))
