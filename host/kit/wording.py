"""The register map's own words, made fit for source files."""

from ...spec.registers import Access

ACCESS_MEANINGS = {
    Access.CONSTANT: "Read-only. Fixed when the core is generated.",
    Access.STATUS: "Read-only. Live.",
    Access.SETTING: "Read-write. Takes effect between two frames, once `control.hold` is 0.",
    Access.CONTROL: "Read-write. Takes effect at once.",
    Access.EVENT: "Set by the core. Writing 1 clears it.",
    Access.COMMAND: "Writing 1 acts once. Reads 0.",
    Access.PORT: "Part of the table port, which moves on with each access to `table_data`.",
}

_SPELT = str.maketrans({"Φ": "Phi", "Δ": "delta ", "α": "alpha", "×": "*", "−": "-", "–": "-"})


def in_ascii(text: str) -> str:
    """Some compilers and vendors' tools take nothing else, even in comments."""
    return text.translate(_SPELT).encode("ascii", "namereplace").decode()
