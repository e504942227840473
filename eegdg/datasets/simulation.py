"""Continuous EEG in which imagined movement weakens the mu and beta rhythms over the motor cortex."""

import re
from collections.abc import Sequence

import numpy as np

SFREQ = 128.0
TRIAL, REST, MARGIN = 4.0, 1.0, 2.0
#: Where each class's rhythm arises, as (right, front) on a scalp of radius 1.
SOURCES = {"left_hand": (0.4, 0.0), "right_hand": (-0.4, 0.0), "feet": (0.0, 0.0), "tongue": (0.0, 0.35)}
#: The share of a rhythm's amplitude that is left while its movement is imagined, from best to worst subject.
DEPTH = (0.45, 0.8)

_MIDLINE = "Cz Pz Fz CPz FCz POz Oz AFz Fpz Iz"
_LEFT = (
    "C3 FC3 CP3 C1 C5 F3 P3 FC1 CP1 FC5 CP5 T7 F7 P7 O1 Fp1 F1 P1 F5 P5 AF3 PO3 FT7 TP7 AF7 PO7 FT9 TP9 F9 "
    "P9 T9 PO9 AF1 PO1 AF5 PO5 FCC1h FCC3h FCC5h CCP1h CCP3h CCP5h FFC1h FFC3h FFC5h CPP1h CPP3h CPP5h FTT7h "
    "TTP7h FFT7h TPP7h AFF1h AFF5h PPO1h PPO5h AFp1 POO1 FTT9h TPP9h FFT9h PPO9h POO9h"
)
_ROWS = "Fp AFp AF AFF F FFC|FFT FC|FT FCC|FTT C|T CCP|TTP CP|TP CPP|TPP P PPO PO POO O OI I"
_FRONT = {name: 0.8 - i / 10 for i, row in enumerate(_ROWS.split()) for name in row.split("|")}
_SITE = re.compile(rf"({'|'.join(_FRONT)})(z|[0-9]+)h?")


def cap(count: int) -> list[str]:
    """`count` standard names, the same on both sides of the head, starting over the motor cortex."""
    midline = min(count // 12 * 2 + 2, 8) - count % 2
    names = _MIDLINE.split()[:midline]
    for left in _LEFT.split()[: (count - midline) // 2]:
        names += [left, re.sub(r"[0-9]+", lambda number: str(int(number[0]) + 1), left)]
    return sorted(names, key=lambda name: (-position(name)[1], position(name)[0]))


def has_position(name: str) -> bool:
    return bool(_SITE.fullmatch(name))


def position(name: str) -> tuple[float, float]:
    """Roughly where a 10-05 name lies: odd numbers to the left, even ones to the right."""
    site = _SITE.fullmatch(name)
    assert site
    number = 0 if site[2] == "z" else int(site[2])
    return (number + 1) // 2 * 0.2 * (-1) ** number, _FRONT[site[1]]


def age_of(seed: int, subject: int) -> float:
    """Return an age from 20 to 80. Steps of the golden ratio spread even a few people over that range."""
    return float(round(20 + 60 * ((np.random.default_rng(seed).uniform() + 0.618034 * subject) % 1)))


def simulate(
    channels: Sequence[str],
    strengths: np.ndarray,
    seed: int,
    subject: int,
    session: int,
    run: int,
    age: float | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """One run in microvolts, and its cues' onsets. `strengths` (trial, source) is the effort."""
    person = np.random.default_rng([seed, subject])
    day = np.random.default_rng([seed, subject, session])
    rng = np.random.default_rng([seed, subject, session, run])
    onsets = MARGIN + np.arange(len(strengths)) * (TRIAL + REST)
    n_times = round((onsets[-1] + TRIAL + MARGIN) * SFREQ)
    depth, mu, beta = person.uniform(*DEPTH), person.uniform(9.5, 12), person.uniform(19, 24)
    flattening = 0.0
    if age is not None:  # As in people, the rhythm slows with age, and the spectrum's slope flattens.
        mu, flattening = 0.3 * mu + 8.5 - 0.04 * (age - 20), 0.008 * (age - 50)

    hz = np.fft.rfftfreq(n_times, 1 / SFREQ)
    peaks = np.exp(-0.5 * ((hz - mu) / 1.2) ** 2) + 0.4 * np.exp(-0.5 * ((hz - beta) / 2.5) ** 2)
    rhythms = 12 * _coloured(rng, len(SOURCES), peaks, n_times)
    gains = depth**strengths * rng.lognormal(0, 0.2, strengths.shape)
    for onset, gain in zip(onsets, gains, strict=True):
        rhythms[:, round((onset + 0.25) * SFREQ) : round((onset + TRIAL) * SFREQ)] *= gain[:, None]
    background = 8 * _coloured(rng, 12, (1 + hz) ** flattening / np.sqrt(1 + hz), n_times)

    places = np.array(list(SOURCES.values())) + person.normal(0, 0.05, (len(SOURCES), 2))
    places = np.concatenate([places, person.uniform(-0.8, 0.8, (len(background), 2))])
    sites = np.array([position(name) for name in channels]) + day.normal(0, 0.02, 2)
    mixing = np.exp(-((sites[:, None] - places) ** 2).sum(-1) / (2 * 0.25**2))
    mixing *= person.lognormal(0, 0.2, (len(sites), 1)) * day.lognormal(0, 0.1, (len(sites), 1))
    signal = mixing @ np.concatenate([rhythms, background]) + 3 * rng.standard_normal((len(sites), n_times))
    # An amplifier's resolution, which also hides the last digits of a machine's arithmetic.
    return (np.round(signal * 8) / 8).astype(np.float32), onsets


def _coloured(rng: np.random.Generator, count: int, gains: np.ndarray, n_times: int) -> np.ndarray:
    """Noise of unit variance with the amplitude spectrum `gains`."""
    noise = np.fft.irfft(np.fft.rfft(rng.standard_normal((count, n_times))) * gains, n_times)
    return noise / noise.std(-1, keepdims=True)
