"""Network addresses. Their queries and passwords are secrets, which open a file and are never written down."""

from __future__ import annotations

import re
from urllib.parse import unquote

_START = r"\b(?:https?|ftps?|s3|gs|az)://|/vsi(?:curl|s3|gs|az|adls|oss|swift|webhdfs)"
_ADDRESS = re.compile(_START, re.IGNORECASE)
_WITH_OPTIONS = re.compile(r"""/vsicurl\?[^\s"]*?\burl=([^&\s"]+)[^\s"]*""")
_PASSWORD = re.compile(r"""(?<=://)[^/\s"]*@""")
_QUERY = re.compile(rf"""((?:{_START})[^?\s"]*)\?(?:[^\s"}}]*[^\s"'}}.,;:)])?""", re.IGNORECASE)


def is_address(name: str) -> bool:
    return bool(_ADDRESS.search(name))


def without_secrets(text: str) -> str:
    """A name, or any text with addresses in it."""
    if "://" not in text and not is_address(text):
        return text
    text = _WITH_OPTIONS.sub(lambda match: f"/vsicurl/{unquote(match[1])}", text)
    return _QUERY.sub(r"\1", _PASSWORD.sub("", text))
