"""What becomes of channels and classes when left and right are exchanged."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from eegdg import NotApplicable

# Only the rows of the 10-5 system: in names such as E7 or EEG12 an odd number says nothing of the side.
_ROWS = "n|nfp|fp|afp|af|aff|f|ffc|fft|fc|ft|fcc|ftt|c|t|ccp|ttp|cp|tp|cpp|tpp|p|ppo|po|poo|o|oi|i|cb|a|m"
_ELECTRODE = re.compile(rf"({_ROWS})(?:z|(10|[1-9])(h?))")
_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|[^A-Za-z\s_-]+")
_SIDE = re.compile(r"^(left|right|[lr]$)")
_OTHER_SIDE = {"left": "right", "right": "left", "l": "r", "r": "l"}
#: The share of a cap that may have no mirror image.
MOST_UNPAIRED = 0.2


def mirror_channels(channels: Sequence[str]) -> list[int]:
    """The position of each channel's mirror image: C3 and C4 change places, and Cz stays.

    A few channels may lack their partner, as TTP7h does on OpenBMI's cap. They stay too.
    """
    position = {name.lower(): index for index, name in enumerate(channels)}
    images = [position.get(_opposite_electrode(name.lower()), -1) for name in channels]
    lone = [name for name, image in zip(channels, images, strict=True) if image < 0]
    if len(lone) > MOST_UNPAIRED * len(channels):
        shown = ", ".join(lone[:8]) + (f" and {len(lone) - 8} more" if len(lone) > 8 else "")
        raise NotApplicable(
            f"mirror finds no mirror image for the channels {shown}. It needs 10-10 names in left-right "
            "pairs, such as C3 and C4. Choose such a set with --data.channels, or leave mirror out."
        )
    images = [own if image < 0 else image for own, image in enumerate(images)]
    if images == list(range(len(channels))):
        raise NotApplicable(
            "mirror needs a left-right pair of named channels, such as C3 and C4, and the model's input "
            "has none. Leave mirror out."
        )
    return images


def lateral_pairs(channels: Sequence[str]) -> list[tuple[int, int]]:
    """The positions (left, right) of the channels that have a mirror image, in the left ones' order."""
    position = {name.lower(): index for index, name in enumerate(channels)}
    on_the_left = [name for name in position if re.search(r"[13579]h?$", name)]
    pairs = [(name, _opposite_electrode(name)) for name in on_the_left]
    return [(position[left], position[right]) for left, right in pairs if right in position]


def mirror_classes(targets: Mapping[str, Any]) -> list[list[int]]:
    """Per target, the index of each class's mirror image. A class that names no side is its own."""
    found = []
    for classes in targets.values():
        words = [tuple(word.lower() for word in _WORD.findall(name)) for name in classes]
        images = []
        for index, name in enumerate(words):
            image = tuple(_SIDE.sub(lambda side: _OTHER_SIDE[side[0]], word) for word in name)
            if image not in words:
                raise NotApplicable(
                    f"mirror finds no mirror image for the class '{classes[index]}' among "
                    f"{', '.join(classes)}. Add the other side's class, or leave mirror out."
                )
            images.append(index if image == name else words.index(image))
        found.append(images)
    if all(images == list(range(len(images))) for images in found):
        names = ", ".join(name for classes in targets.values() for name in classes)
        raise NotApplicable(
            f"mirror needs a left and a right class, such as left_hand and right_hand, but the classes are "
            f"{names}. Name them by their side, or leave mirror out."
        )
    return found


def mirror_logits(targets: Mapping[str, Any]) -> list[int]:
    """`mirror_classes` as one permutation of the class axis, on which the targets stand side by side."""
    columns: list[int] = []
    for images in mirror_classes(targets):
        columns += [len(columns) + image for image in images]
    return columns


def _opposite_electrode(name: str) -> str:
    """The lower-case name across the midline, or an empty one if `name` is no 10-5 position."""
    match = _ELECTRODE.fullmatch(name)
    if not match:
        return ""
    row, number, half = match.groups()
    return name if number is None else f"{row}{int(number) + (1 if int(number) % 2 else -1)}{half}"
