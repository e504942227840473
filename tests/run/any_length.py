from eegdg_methods.models.mdm import MDM


class AnyLength(MDM):
    """Covariances can be taken from trials of any length."""

    any_length = True
