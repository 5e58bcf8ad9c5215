"""What an operation returns."""

from typing import Any

Report = dict[str, Any]
