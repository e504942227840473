"""A small recording as arrays, writers for XDF and MATLAB 7.3, and ways to read a file as a user would."""

import re
import shlex
import struct

import numpy as np
import pytest
import yaml

from eegdg import UserError
from eegdg.core.notices import collected
from eegdg.datasets.files import Files
from eegdg.io.opening import Opener

NAMES = ["Fz", "C3", "Cz", "C4"]
RATE = 128
#: (channel, time): 10 s in microvolts, with events at the samples AT.
X = np.round(40 * np.random.default_rng(0).standard_normal((4, 1280))) / 4
AT = np.array([64, 250, 448, 640, 830, 1024])
CODES = np.array([1, 2, 2, 1, 2, 1])
TRIGGER = np.bincount(AT, CODES, 1280)
EPOCHS = np.stack([X[:, at : at + RATE] for at in AT])
AS_CUT = {"band": None, "sfreq": None, "reference": None, "window": (0, 1)}


def read(path, **options):
    """The recording in one file."""
    files = Files(path=path, **options)
    return heard(Opener(files.recipe), files.items()[0])


def heard(reader, *arguments, **options):
    """What a reader returns, with the notices that it raised as its `warnings`."""
    with collected() as notices:
        result = reader(*arguments, **options)
    object.__setattr__(result, "warnings", tuple(notices))
    return result


def eeg(recording):
    rows = [i for i, name in enumerate(recording.channels) if name not in recording.not_eeg]
    return [recording.channels[i] for i in rows], recording.signal[..., rows, :]


def events(recording):
    """The names, and the samples at which they fall."""
    return list(recording.cues["event"]), np.round(recording.cues["onset"] * recording.sfreq).tolist()


def kinds(recording):
    return [notice.kind for notice in recording.warnings]


def assert_is_the_recording(recording, names=NAMES, notices=()):
    assert (eeg(recording)[0], recording.sfreq, recording.breaks) == (names, RATE, ())
    np.testing.assert_allclose(eeg(recording)[1], X, atol=1e-3)
    assert (events(recording), kinds(recording)) == ((list(map(str, CODES)), AT.tolist()), list(notices))


def advised(message):
    """The layout in a message's first flag, as a shell and the config's parser would take it."""
    return yaml.safe_load(shlex.split(re.search(r"--data\.layout=('[^']*')", str(message))[1])[0])


def refused(path, match, **options):
    """The layout that the refusal of a file advises."""
    with pytest.raises(UserError, match=match) as caught:
        read(path, **options)
    assert "damaged" not in str(caught.value).replace(str(path), "")
    return advised(caught.value)


def fuzz(path, rounds, alphabet=bytes(range(256)), within=None):
    """Damage a file in seeded ways. Each gives a recording or a UserError. Returns how many were refused."""
    rng, whole, refusals = np.random.default_rng(0), path.read_bytes(), 0
    for _ in range(rounds):
        data = bytearray(whole)
        for at in rng.integers(within or len(data), size=rng.integers(1, 4)):
            data[at : at + rng.choice([1, 1, 1, 0, 9])] = [rng.choice(list(alphabet))]
        path.write_bytes(data[: rng.integers(len(data))] if rng.random() < 0.1 else data)
        try:
            recording = read(path)
            assert recording.signal.shape[-2] == len(recording.channels)
        except UserError:
            refusals += 1
    return refusals


def save_matlab73(path, variables):
    """HDF5 as MATLAB writes it: transposed arrays, UTF-16 text, and cells as references."""
    import h5py

    def write(group, key, value):
        if isinstance(value, dict):
            node, kind = group.create_group(key), "struct"
            for field, inside in value.items():
                write(node, field, inside)
        elif isinstance(value, list):
            refs = [write(file["#refs#"], f"r{len(file['#refs#'])}", one).ref for one in value]
            node, kind = group.create_dataset(key, data=[[ref] for ref in refs], dtype=h5py.ref_dtype), "cell"
        elif isinstance(value, str):
            node, kind = group.create_dataset(key, data=np.array([[ord(c)] for c in value], "u2")), "char"
        else:
            node, kind = group.create_dataset(key, data=np.atleast_2d(value).T.astype(float)), "double"
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    with h5py.File(path, "w", userblock_size=512) as file:
        file.create_group("#refs#")
        for name, variable in variables.items():
            write(file, name, variable)
    with path.open("r+b") as raw:
        raw.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return path


def xdf_stream(name, values, stamps, *, kind="EEG", rate=0, channels=(), offset=0.0):
    """`values` are (time, channel) numbers, or strings. `channels` are (label, type, unit)."""
    return locals()


def save_xdf(path, *streams):
    def chunk(tag, body):
        return b"\4" + struct.pack("<IH", len(body) + 2, tag) + body

    parts = [b"XDF:", chunk(1, b"<info><version>1.0</version></info>")]
    for number, stream in enumerate(streams, 1):
        values, key = stream["values"], struct.pack("<I", number)
        text = isinstance(values[0], str)
        described = "<channel><label>{}</label><type>{}</type><unit>{}</unit></channel>"
        header = (
            f"<info><name>{stream['name']}</name><type>{stream['kind']}</type>"
            f"<channel_count>{1 if text else len(values[0])}</channel_count>"
            f"<nominal_srate>{stream['rate']}</nominal_srate>"
            f"<channel_format>{'string' if text else 'float32'}</channel_format>"
            f"<desc><channels>{''.join(described.format(*one) for one in stream['channels'])}"
            "</channels></desc></info>"
        )
        parts.append(chunk(2, key + header.encode()))
        parts += [chunk(4, key + struct.pack("<dd", stream["stamps"][0], stream["offset"]))]
        samples = [
            struct.pack("<Bd", 8, stamp)
            + (bytes([1, len(value)]) + value.encode() if text else np.asarray(value, "<f4").tobytes())
            for stamp, value in zip(stream["stamps"], values, strict=True)
        ]
        for start in range(0, len(samples), 200):
            some = samples[start : start + 200]
            parts.append(chunk(3, key + bytes([1, len(some)]) + b"".join(some)))
    path.write_bytes(b"".join(parts))
    return path
