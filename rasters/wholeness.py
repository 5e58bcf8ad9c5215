"""Whether a file is as long as its header says. GDAL reads the missing end of some formats as zeros."""

from __future__ import annotations

import io
import math
from typing import Any

from osgeo import gdal

from ._gdal import read_start

_PCIDSK_BLOCK = 512
_PCIDSK_FIRST, _PCIDSK_COUNT = slice(304, 320), slice(320, 336)  # of the image's blocks; tiles are not among them
_HEADER_BYTES = 4 << 20  # of a classic netCDF file; a longer header is not checked
_TYPE_BYTES = (0, 1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8)  # by netCDF's type number


def is_cut_short(dataset: Any) -> bool:
    files, driver = dataset.GetFileList(), dataset.GetDriver().ShortName
    if not files or driver not in ("ENVI", "netCDF", "PCIDSK") or (status := gdal.VSIStatL(files[0])) is None:
        return False
    if driver == "ENVI":
        return status.size < _envi_size(dataset)
    if driver == "PCIDSK":
        header = read_start(files[0], _PCIDSK_BLOCK)
        return status.size < (int(header[_PCIDSK_FIRST]) - 1 + int(header[_PCIDSK_COUNT])) * _PCIDSK_BLOCK
    if read_start(files[0], 3) != b"CDF":  # HDF5 checks its own length
        return False
    try:
        return status.size < _ClassicHeader(read_start(files[0], _HEADER_BYTES)).file_size()
    except EOFError:
        return status.size < _HEADER_BYTES


def _envi_size(dataset: Any) -> int:
    if dataset.GetMetadataItem("file_compression", "ENVI") == "1":
        return 0
    offset = (dataset.GetMetadataItem("header_offset", "ENVI") or "").strip()
    values = dataset.RasterCount * dataset.RasterYSize * dataset.RasterXSize
    return values * gdal.GetDataTypeSize(dataset.GetRasterBand(1).DataType) // 8 + int(
        offset if offset.isdigit() else 0
    )


class _ClassicHeader:
    """As in Unidata's "NetCDF Classic Format Specification", with its 64-bit variants."""

    def __init__(self, start: bytes) -> None:
        self._stream, version = io.BytesIO(start[4:]), start[3]
        self._count_bytes, self._offset_bytes = 8 if version == 5 else 4, 4 if version == 1 else 8

    def file_size(self) -> int:
        records = self._count()
        if records == 256**self._count_bytes - 1:  # streamed, and not counted
            records = 0
        lengths = []
        for _ in self._items():
            self._skip(self._count())
            lengths.append(self._count())
        self._skip_attributes()
        variables = [self._variable(lengths) for _ in self._items()]
        sizes = [size for _, size, in_records in variables if in_records]
        record = sizes[0] if len(sizes) == 1 else sum(map(_padded, sizes))
        ends = [start + size + in_records * (records - 1) * record for start, size, in_records in variables]
        return max(ends, default=0)

    def _variable(self, lengths: list[int]) -> tuple[int, int, bool]:
        """Where it starts, its bytes, and whether it has so many in every record."""
        self._skip(self._count())
        shape = [lengths[self._count()] for _ in range(self._count())]
        self._skip_attributes()
        size = _TYPE_BYTES[self._number(4)] * math.prod(filter(None, shape))
        self._count()  # its own size, which overflows for a large variable
        return self._number(self._offset_bytes), size, 0 in shape

    def _skip_attributes(self) -> None:
        for _ in self._items():
            self._skip(self._count())
            self._skip(_TYPE_BYTES[self._number(4)] * self._count())

    def _items(self) -> range:
        self._number(4)  # the list's tag
        return range(self._count())

    def _count(self) -> int:
        return self._number(self._count_bytes)

    def _number(self, size: int) -> int:
        if len(digits := self._stream.read(size)) < size:
            raise EOFError
        return int.from_bytes(digits, "big")

    def _skip(self, size: int) -> None:
        self._stream.seek(_padded(size), io.SEEK_CUR)


def _padded(size: int) -> int:
    return size + -size % 4
