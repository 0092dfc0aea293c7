"""JSON as logs, answers and recordings are written."""

from typing import Any

import msgspec


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)


#: Takes numpy's numbers too, and writes NaN and infinity as null.
to_json = msgspec.json.Encoder(enc_hook=_plain).encode
