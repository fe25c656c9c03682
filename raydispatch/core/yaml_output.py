"""Writes JSON values as YAML."""

import io
import re
from collections.abc import Mapping
from typing import Any

from ruamel.yaml import YAML, ScalarNode, SequenceNode
from ruamel.yaml.representer import SafeRepresenter

_TAG = "tag:yaml.org,2002:"
_PLAIN_TEXT = re.compile(r"(?!(true|false|null|none|on|off|yes|no)$)([^\W\d_]|/)[\w./-]*", re.IGNORECASE)


def dump_yaml(values: Mapping[str, Any]) -> str:
    """Writes JSON values as YAML that any reader reads back unchanged."""
    yaml, text = YAML(typ="safe", pure=True), io.StringIO()
    yaml.Representer, yaml.default_flow_style, yaml.width = _Representer, False, 110
    yaml.sort_base_mapping_type_on_output = False  # type: ignore[assignment]
    yaml.dump(dict(values), text)
    return text.getvalue()


class _Representer(SafeRepresenter):
    """Also writes for readers of YAML 1.1, to which `off` is false, `1:30` a number and `1e-05` text."""

    def represent_data(self, data: Any) -> Any:
        if isinstance(data, list | tuple):
            items = [self.represent_data(item) for item in data]
            return SequenceNode(f"{_TAG}seq", items, flow_style=not any(isinstance(i, dict) for i in data))
        if isinstance(data, str):
            return ScalarNode(f"{_TAG}str", data, style=None if _PLAIN_TEXT.fullmatch(data) else "'")
        if isinstance(data, float) and "e" in repr(data):
            return ScalarNode(f"{_TAG}float", re.sub(r"^(-?\d)e", r"\1.0e", repr(data)))
        return super().represent_data(data)

    def ignore_aliases(self, data: Any) -> bool:
        return True
