"""A terminal's bytes as keys. A key is its character, or a name of several letters."""

import codecs
import re

ANSWER = "answer"
"""Not a key, but the terminal's reply to a request for its status."""
PASTED = "pasted "
"""Comes before each character that was pasted, so that none is taken for a command."""

_ESCAPE_S = 0.15
_LONGEST_SEQUENCE = 32
_WHOLE = re.compile(r"\x1b(\[\[.|\[(?!\[)[0-?]*[ -/]*[@-~]|O[^\x1b]|[^\[O\x1b])|[^\x1b]", re.DOTALL)
_BEGUN = re.compile(r"\x1b(\[\[|\[[0-?]*[ -/]*|O)?")
_ARROW = re.compile(r"\x1b(?:O|\[(?:1;\d+)?)([A-D])")
_ARROWS = {"A": "up", "B": "down", "C": "right", "D": "left"}
_NAMES = {"\r": "enter", "\n": "enter", "\x7f": "backspace", "\b": "backspace", "\x1b[0n": ANSWER}
_PASTE_MARKS = {"\x1b[200~": True, "\x1b[201~": False}


class KeyReader:
    def __init__(self, encoding: str = "utf-8") -> None:
        self._decoder = codecs.getincrementaldecoder(encoding)("ignore")
        self._text = ""
        self._received_at = 0.0
        self._escaped = self._pasting = False

    def feed(self, data: bytes, now: float) -> list[str]:
        """Call it with no data too: only a pause separates the Escape key from the start of a sequence."""
        keys: list[str] = []
        if not data:
            if self._text == "\x1b" and not self._escaped and now - self._received_at >= _ESCAPE_S:
                self._escaped, self._pasting = True, False
                keys.append("escape")
            return keys
        # The connection may have split an arrow's sequence, whose last letter would then drive another way.
        if self._escaped and data[:1] not in b"[O":
            self._text = ""
        self._escaped, self._received_at = False, now
        text, at = self._text + self._decoder.decode(data), 0
        while at < len(text):
            if whole := _WHOLE.match(text, at):
                keys += self._named(whole[0])
                at = whole.end()
            elif _BEGUN.fullmatch(text, at) and len(text) - at <= _LONGEST_SEQUENCE:
                break
            else:
                keys.append("escape")
                at += 1
        self._text = text[at:]
        return keys

    def _named(self, text: str) -> list[str]:
        if text in _PASTE_MARKS:
            self._pasting = _PASTE_MARKS[text]
            return []
        if self._pasting and len(text) == 1:
            return [PASTED + text]
        if arrow := _ARROW.fullmatch(text):
            return [_ARROWS[arrow[1]]]
        return [_NAMES.get(text, text)] if text in _NAMES or len(text) == 1 else []
