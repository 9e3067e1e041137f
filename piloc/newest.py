"""Queues messages for a reader that is slower than the service."""

from collections.abc import Hashable

from piloc.framing import Message


def keep_newest(waiting: dict[Hashable, Message], message: Message) -> None:
    """Replies all stay, tiles are merged until the next map, and any other type replaces its last message."""
    kind = message["type"]
    if kind == "map":
        waiting.pop("tiles", None)
    elif kind == "tiles" and kind in waiting:
        merged = {(tile[0], tile[1]): tile for tile in (*waiting[kind]["tiles"], *message["tiles"])}
        message = {**message, "tiles": list(merged.values())}
    waiting[object() if kind == "reply" else kind] = message
