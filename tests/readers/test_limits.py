"""Input past a limit is refused by a process that has little memory to spare."""

import gzip
import json
import os
import struct
import subprocess
import sys
import zipfile
import zlib

import numpy as np
import polars as pl
import pytest
from nptdms import ChannelObject, TdmsWriter

from benchmarks.readers import record, write_hawc2, write_openfast, write_xlsx, zipped
from readers.whole import count, refusal_of
from support import write
from windtwin.io._readers import limits

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the cap needs Linux's RLIMIT_DATA")

#: The first file is sound: it loads what any count needs before the cap is set.
CAPPED = """
import json, resource, sys
from readers.whole import count

assert count(sys.argv[1], "SG0").code == 0
used_kib = int(open("/proc/self/status").read().partition("VmData:")[2].split()[0])
resource.setrlimit(resource.RLIMIT_DATA, [1024 * used_kib + 300 * 10**6] * 2)
print(json.dumps([count(path, "SG0") for path in sys.argv[2:]]))
"""
ROWS = b"1\n" * 500_000
SHEET = "xl/worksheets/sheet1.xml"


def huge_file(stem):
    os.truncate(write(stem, "time,SG0\n" + "0,1\n" * 200), limits.LARGEST_BYTES + 1)
    return stem


def gzip_bomb(stem):
    return write(stem, gzip.compress(ROWS) * 5_000)


def gzip_in_gzip_bomb(stem):
    return write(stem, gzip.compress(gzip.compress(ROWS) * 5_000))


def packed_many_times(stem):
    content = ROWS
    for _ in range(4):
        content = gzip.compress(content)
    return write(stem, content)


def zip_bomb(stem):
    """3 GB. After a full flush the same packed bytes may follow again."""
    packer = zlib.compressobj(wbits=-15)
    block = packer.compress(ROWS) + packer.flush(zlib.Z_FULL_FLUSH)
    with zipfile.ZipFile(stem, "w") as archive:
        archive.writestr("data.csv", block * 3_000 + packer.flush())
        archive.filelist[0].compress_type = zipfile.ZIP_DEFLATED
        archive.filelist[0].file_size = 3_000 * len(ROWS)
    return stem


def long_list_of_members(stem):
    with zipfile.ZipFile(stem, "w") as archive:
        archive.writestr("data" * 250, "1\n")
        archive.filelist *= limits.LARGEST_HEADER_BYTES // 1000
    return stem


def endless_line(stem):
    os.truncate(write(stem, "time,SG0\n0," + "1" * 600), 10**9)
    return stem


def wide_text(stem):
    return write(stem, "a," * limits.MOST_CHANNELS + "a\n")


def wide_parquet(stem):
    pl.DataFrame(np.zeros((0, limits.MOST_CHANNELS + 1))).write_parquet(stem, statistics=False)
    return stem


def wide_tdms(stem):
    names = map(str, range(limits.MOST_CHANNELS + 1))
    with TdmsWriter(stem) as writer:
        writer.write_segment([ChannelObject("g", name, np.zeros(1)) for name in names])
    return stem


def tdms_with_huge_metadata(stem):
    os.truncate(write(stem, b"TDSm" + struct.pack("<iiQQ", 14, 4713, 10**9, 10**9)), 10**9 + 28)
    return stem


def openfast_stating(channels, steps):
    def make(stem):
        content = (path := write_openfast(stem, record(3))).read_bytes()
        return write(path, content[:2] + struct.pack("<ii", channels, steps) + content[10:])

    return make


def wide_hawc2(stem):
    path = write_hawc2(stem, record(3), binary=True)
    return write(path, path.read_text().replace("3      7", "3 2000000000"))


def workbook_with(member, old, new):
    def make(stem):
        with zipfile.ZipFile(write_xlsx(stem, record(3))) as book:
            members = {name: book.read(name) for name in book.namelist()}
        members[member] = members[member].replace(old, new(), 1)
        with zipfile.ZipFile(stem, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as book:
            for name, content in members.items():
                book.writestr(name, content)
        return stem

    return make


CASES = {
    "file": (huge_file, "over the limit of 20 GB"),
    "gzip": (gzip_bomb, "200 times the packed size"),
    "gzip in gzip": (gzip_in_gzip_bomb, "200 times the packed size"),
    "layers": (packed_many_times, "packed over 3 times"),
    "zip": (zip_bomb, "200 times the packed size"),
    "members": (long_list_of_members, "in a list of 16 MB"),
    "line": (endless_line, "100,000 characters"),
    "text columns": (wide_text, "limit of 10,000"),
    "parquet columns": (wide_parquet, "limit of 10,000"),
    "tdms channels": (wide_tdms, "limit of 10,000"),
    "tdms metadata": (tdms_with_huge_metadata, "than the limit"),
    "openfast channels": (openfast_stating(2**31 - 1, 3), "limit of 10,000"),
    "openfast steps": (openfast_stating(6, 2**31 - 1), "before its 2,147,483,647 steps"),
    "hawc2 channels": (wide_hawc2, "limit of 10,000"),
    "xlsx columns": (workbook_with(SHEET, b'"G1"', lambda: b'"XFD1"'), "limit of 10,000"),
    "xlsx rows": (workbook_with(SHEET, b'r="4"', lambda: b'r="4000000000"'), "row 4000000000"),
    "xlsx cell": (workbook_with(SHEET, b"Time", lambda: b"x" * 10**7), "1,000,000 characters"),
    "xlsx styles": (
        workbook_with("xl/styles.xml", b"<fonts", lambda: b'<a b=""/>' * 1_700_000 + b"<fonts"),
        "500,000 elements",
    ),
    "xlsx entities": (
        workbook_with(SHEET, b"<worksheet", lambda: b'<!DOCTYPE a [<!ENTITY b "c">]><worksheet'),
        "document type",
    ),
}


@pytest.mark.slow
def test_input_past_each_limit_is_refused_under_a_memory_cap(tmp_path):
    paths = [make(tmp_path / name.replace(" ", "-")) for name, (make, _) in CASES.items()]
    sound = write(tmp_path / "sound.csv", record(3).write_csv())
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "COLUMNS": "1000"}
    command = [sys.executable, "-c", CAPPED, sound, *paths]
    outcomes = json.loads(subprocess.check_output(command, env=environment))
    for path, (code, _, error), (_, cause) in zip(paths, outcomes, CASES.values(), strict=True):
        assert code == 1, path
        assert path.name in error
        assert cause in error


def test_a_dead_gauges_small_file_may_pack_far_better_than_the_limit(tmp_path):
    path = write(tmp_path / "dead.gz", gzip.compress(b"SG0\n" + b"0.0000\n" * 50_000))
    assert limits.MOST_PACKING * path.stat().st_size < 350_000
    assert count(path, "SG0", "--rate", 1).json["samples"] == 50_000


def test_members_are_counted(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MOST_MEMBERS", 1)
    path = zipped(write(tmp_path / "a.csv", "SG0\n1\n"), write(tmp_path / "b.csv", "N\n1\n"))
    assert "more members than the limit" in refusal_of(path, "SG0")


def test_a_parquet_file_is_as_large_as_one_column_unpacked(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "LARGEST_BYTES", 10**6)
    pl.DataFrame({"SG0": np.zeros(125_001)}).write_parquet(path := tmp_path / "flat.parquet")
    assert "over the limit of 1 MB" in refusal_of(path, "SG0", "--rate", 1)
