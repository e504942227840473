"""Made-up ERP, SSVEP and resting trials, on a cap of any size."""

import numpy as np
import torch

import eegdg


def background(random, people, channels, n_times):
    """Noise that neighbouring channels share, with another gain for each person, in microvolts."""
    mixing = np.eye(channels) + random.normal(size=(channels, channels)) / channels**0.5
    gains = random.uniform(0.7, 1.4, people.max() + 1)[people, None, None]
    return 5 * gains * (mixing @ random.normal(size=(len(people), channels, n_times)))


def erps(channels=3, sfreq=100, seconds=1, people=4, trials=40):
    """Every fourth trial is a target, with a bump at 350 ms."""
    random, who = np.random.default_rng(0), np.repeat(np.arange(people), trials)
    t, y = np.arange(round(seconds * sfreq)) / sfreq, (np.arange(len(who)) % 4 == 0).astype(int)
    bump = np.linspace(2, 6, channels)[:, None] * np.exp(-(((t - 0.35) / 0.08) ** 2))
    return background(random, who, channels, len(t)) + y[:, None, None] * bump, y, who


def flicker(hertz, channels=4, sfreq=200, seconds=1, people=4, trials=6, phases=None, size=2.5):
    """`trials` of each class, with two harmonics. Without `phases`, each trial has a phase of its own."""
    random, who = np.random.default_rng(0), np.repeat(np.arange(people), trials * len(hertz))
    t, y = np.arange(round(seconds * sfreq)) / sfreq, np.arange(len(who)) % len(hertz)
    phase = random.uniform(0, 2 * np.pi, len(y)) if phases is None else np.array(phases)[y]
    hz = np.array([each or 0 for each in hertz])[y, None]
    angle = 2 * np.pi * hz * t + phase[:, None]
    wave = (hz > 0) * (np.sin(angle) + np.sin(2 * angle) / 2)
    pattern = size * np.linspace(1.5, 0, channels)[:, None]
    return background(random, who, channels, len(t)) + pattern * wave[:, None], y, who


def resting(per_person, channels=3, sfreq=100, seconds=4, people=10, trials=8):
    """Class 1 has more alpha. The class is a person's own, or else each person has both."""
    random, who = np.random.default_rng(0), np.repeat(np.arange(people), trials)
    t, y = np.arange(round(seconds * sfreq)) / sfreq, (who if per_person else np.arange(len(who))) % 2
    alpha = np.sin(2 * np.pi * 10 * t + random.uniform(0, 2 * np.pi, (len(y), 1, 1)))
    pattern = np.linspace(0, 8, channels)[:, None]
    return background(random, who, channels, len(t)) + y[:, None, None] * pattern * alpha, y, who


def fitted(name, x, y, who, sfreq, **options):
    sizes = {"n_channels": x.shape[1], "n_times": x.shape[2], "n_classes": int(y.max()) + 1, "sfreq": sfreq}
    model = eegdg.create("models", name, **sizes, **options)
    model.fit(eegdg.View(torch.tensor(x).float(), torch.tensor(y), subject=torch.tensor(who)), None)
    return model


def logits(model, x):
    return model(torch.tensor(x).float()).logits.numpy()
