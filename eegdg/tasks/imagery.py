"""Motor imagery."""

from eegdg import Task


class Imagery(Task):
    """Motor imagery and other cued tasks that change the rhythms. Its default method is methods/recommended.

    The base settings are made for it, so it changes none. Naming it keeps `fit` from choosing another task.
    """

    precedence = -5
