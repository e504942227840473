"""Download the public recordings that the tests use into .test-data. Each download's checksum is verified."""

import argparse
import sys
from pathlib import Path

import pooch
from mne.datasets import eegbci

FOLDER = Path(__file__).resolve().parents[1] / ".test-data"
#: The EEG Motor Movement/Imagery Dataset (Schalk et al., 2004), under the ODC Attribution License 1.0.
PHYSIONET_URL = "https://physionet.org/files/eegmmidb/1.0.0/"
#: Subjects and their runs: left against right fist, fists against feet, and one recording at another rate.
PHYSIONET_RUNS = [(range(1, 21), [4, 8, 12]), (range(1, 4), [6, 10, 14]), ([88], [10])]
#: The XDF format's own examples, under the MIT licence.
XDF_URL = (
    "https://raw.githubusercontent.com/xdf-modules/example-files/76a6be7d1e7c79f5227ed9a7e13dcf451a25edcc/"
)
XDF_CHECKSUMS = {
    "clock_resets.xdf": "88536b24df4ed09082a00b04c31f65fd2447fa7acb8b929ec264ff8fac29ccec",
    "empty_streams.xdf": "50b7cfcd9116986f54258da36cffb3c5834621a0db97087c8ad0baaaf0293a76",
    "minimal.xdf": "cd1b4f2171b1b165b17528c75131bd912c9bee209182b60d8cc07f4cb63fccea",
}


def fetch(folder: Path) -> None:
    """Download what `folder` lacks. The file `complete` then tells the tests that they may use it."""
    mne_data = folder / "mne_data"
    mne_data.mkdir(parents=True, exist_ok=True)
    for subjects, runs in PHYSIONET_RUNS:
        eegbci.load_data(list(subjects), runs, path=mne_data, update_path=False, base_url=PHYSIONET_URL)
    for name, checksum in XDF_CHECKSUMS.items():
        pooch.retrieve(XDF_URL + name, checksum, fname=name, path=folder / "formats" / "xdf")
    (folder / "complete").touch()


if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__).parse_args()
    try:
        fetch(FOLDER)
    except (OSError, ValueError) as error:  # pooch raises ValueError for a wrong checksum
        sys.exit(f"A download failed: {error}\nRun the command again to carry on.")
    print(f"The recordings are in {FOLDER}, where the tests will find them.")
