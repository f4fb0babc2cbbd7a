"""rdata's parser, with a short cut for strings, on which it spends nine tenths of its time."""

import re
import struct
from typing import Any

from rdata.parser import DEFAULT_ALTREP_MAP, parse_data
from rdata.parser._xdr import ParserXDR

_STRING = 9


class _Parser(ParserXDR):
    """A string that was met before is the same object again."""

    def __init__(self, data: memoryview) -> None:
        super().__init__(data, expand_altrep=True, altrep_constructor_dict=DEFAULT_ALTREP_MAP)
        self.data = data
        self.strings: dict[bytes, Any] = {}

    def parse_R_object(
        self, reference_list: Any = None, bytecode_rep_list: Any = None, info_int: Any = None
    ) -> Any:
        at = self.file.tell()
        if info_int is not None or self.data[at + 3] != _STRING:
            return super().parse_R_object(reference_list, bytecode_rep_list, info_int)
        end = at + 8 + max(struct.unpack_from(">i", self.data, at + 4)[0], 0)
        if (key := bytes(self.data[at:end])) in self.strings:
            self.file.seek(end)
        else:
            self.strings[key] = super().parse_R_object(reference_list, bytecode_rep_list)
        return self.strings[key]


def parse(data: bytes) -> Any:
    start = re.match(rb"(RDX[23]\n)?X\n", data)
    return _Parser(memoryview(data)[start.end() :]).parse_all() if start else parse_data(data)
