"""What has to be loaded into a core, by name and independent of any bus."""

from dataclasses import dataclass, field

from .packing import Words


@dataclass
class Program:
    """Loaded in the order `setup`, `tables`, `registers`, with the images already in external memory."""

    #: Register name → field name → value. Fields left out keep their reset values.
    registers: dict[str, dict[str, int]] = field(default_factory=dict)
    #: Table name → (entries, words), from entry 0.
    tables: dict[str, Words] = field(default_factory=dict)
    #: Image name → (address, contents).
    images: dict[str, tuple[int, bytes]] = field(default_factory=dict)
    #: Registers that must be written before the tables.
    setup: dict[str, dict[str, int]] = field(default_factory=dict)

    def extend(self, other: "Program") -> None:
        self.registers |= other.registers
        self.tables |= other.tables
        self.images |= other.images
        self.setup |= other.setup
