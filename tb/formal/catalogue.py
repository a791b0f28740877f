"""Every proof, found in the modules of `proofs`."""

import importlib
from pathlib import Path

from .proof import Proof


def all_proofs():
    paths = sorted((Path(__file__).parent / "proofs").glob("*.py"))
    modules = [importlib.import_module(f"{__package__}.proofs.{path.stem}") for path in paths]
    return {
        each.name: each for module in modules for each in vars(module).values() if isinstance(each, Proof)
    }
