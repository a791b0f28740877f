from tb.command import unmura

__all__ = ["unmura"]
