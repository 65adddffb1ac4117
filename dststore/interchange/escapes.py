"""The characters that must not reach a terminal, or break a line, as they are."""

import re

# C0 and C1 controls, line and paragraph separators, bidirectional overrides, and surrogates.
_UNSAFE = "[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]"
_SHORT_FORMS = {"\n": "\\n", "\r": "\\r", "\t": "\\t"}


def escape(text: str, keep: str = "") -> str:
    """Spell each unsafe character, except those in `keep`, as JSON would."""
    if text.isprintable():
        return text

    def spell(match: re.Match[str]) -> str:
        character = match[0]
        if character in keep:
            return character
        return _SHORT_FORMS.get(character) or f"\\u{ord(character):04x}"

    return re.sub(_UNSAFE, spell, text)


def is_safe(text: str) -> bool:
    """Whether `escape` would leave the text alone."""
    return text.isprintable() or not re.search(_UNSAFE, text)


def quoted(word: str) -> str:
    """The word as it is typed in a shell, for a message that says what to type."""
    if not is_safe(word):
        return "$'" + escape(word.replace("\\", "\\\\").replace("'", "\\'")) + "'"
    if "'" in word and not re.search(r'["$`\\!]', word):
        return f'"{word}"'
    return "'" + word.replace("'", "'\\''") + "'"
