"""Find the labels of new recordings where they belong to people, as with a diagnosis or an age."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from eegdg.core.trials import TARGET
from eegdg.datasets.person_labels import labelled, people_tables, with_target_of_people
from eegdg.decoder.decoder import Decoder
from eegdg.io.finding import stem
from eegdg.io.item import Item
from eegdg.recording.events import class_of
from eegdg.recording.recipe import Recipe


def judges_people(decoder: Decoder) -> bool:
    """Return whether each person who trained the decoder had just one label."""
    return decoder.expects is not None and decoder.expects.states == 1


def with_labels_of_people(decoder: Decoder, subject: str | None, items: list[Item]) -> list[Item]:
    """Label whole recordings from a table of people or from their folders, unless they have labels."""
    if not items:
        return items
    recipe = Recipe.from_json(decoder.recipe)
    root = Path(os.path.commonpath([item.path.absolute().parent for item in items]))
    items = with_target_of_people(items, root, recipe)
    if recipe.whole and TARGET in recipe.targets and not any(item.marks for item in items):
        classes = Recipe(classes=recipe.targets[TARGET])
        items = _from_table(items, root, classes) or [_from_folder(item, classes) for item in items]
    if judges_people(decoder) and subject is None:  # pooling two people's files would give them one label
        items = [replace(item, ids={"subject": stem(item), **item.ids}) for item in items]
    return items


def _from_table(items: Sequence[Item], root: Path, classes: Recipe) -> list[Item] | None:
    """Use the column of a table of people that holds the decoder's classes, if just one does."""
    columns = []
    for table in people_tables(root, [item.path for item in items]):
        for column in table.columns:
            named = [class_of(text, classes) is not None for text in table.texts(column) if text]
            if 2 * sum(named) > len(named):
                columns.append(column)
    if len(columns) != 1:
        return None
    return labelled(items, root, replace(classes, labels=columns[0]), labels_people=True)


def _from_folder(item: Item, classes: Recipe) -> Item:
    """Give a file the class that one of its folders is named after."""
    for folder in (item.path.absolute().parent.name, *Path(item.name).parts[:-1]):
        if name := class_of(folder, classes):
            return replace(item, marks={"event": [name]})
    return item
