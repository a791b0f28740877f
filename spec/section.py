"""The base of every table in a configuration file."""

import msgspec


class Section(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """An immutable group of settings. Subclasses check their own ranges in `__post_init__`."""
