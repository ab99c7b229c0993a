"""Bytes from and to the disk: formats by name, gzip, encodings, and writes that are all or none."""

import codecs
import gzip
import io
import os
import re
import secrets
import shutil
import tarfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mdplp.core.sizes import MOST_BYTES
from mdplp.errors import ModelError, listing, warn

FilePath = str | os.PathLike[str]

MOST_TRANSITIONS = 50_000_000
"""A file may declare this many transitions, pairs or states, which take some 5 GB to read."""

_BLOCK = 2**24
_TAR_MARKS = (b"ustar\0", b"ustar  \0")  # those of POSIX and of GNU
_TAR_MARK_AT = 257
_BYTE_ORDER_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
    "utf-8": (codecs.BOM_UTF8,),
}
_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1259), 874, 932, 936, 949, 950)]
_FOREIGN_WORD = re.compile(rb"(?<![A-Za-z])[A-Za-z]*[\x80-\xff][A-Za-z\x80-\xff]*")
_NOT_WESTERN = re.compile(r"[^\x00-\x7f]{3}|[A-Za-z][¹³¾¿£¥¯¼][a-z]|\ufffd")
_SAMPLE = 2000  # words from which a code page is told


def format_of(path: FilePath, given: str | None = None) -> str:
    """The format that was given, or else that of the file's name, such as "csv" for a.CSV.gz."""
    name = Path(path).name.lower().removesuffix(".gz")
    return (given or Path(name).suffix).lower().lstrip(".")


def load(path: FilePath) -> bytes:
    """The content of a file, unpacked if it is gzipped. Storm puts a tar inside its gzip."""
    data = _gunzipped(path)
    return _untarred(data, path) if data.startswith(_TAR_MARKS, _TAR_MARK_AT) else data


def _gunzipped(path: FilePath) -> bytes:
    with open(path, "rb") as file:
        if file.peek(2)[:2] != b"\x1f\x8b":
            return file.read()
        blocks: list[bytes] = []
        try:
            with gzip.open(file) as unpacked:
                while len(blocks) * _BLOCK < MOST_BYTES:
                    if not (block := unpacked.read(_BLOCK)):
                        return b"".join(blocks)
                    blocks.append(block)
        except (gzip.BadGzipFile, EOFError, zlib.error) as error:
            raise ModelError(f"{path}: the gzip file is damaged ({error}). Copy it anew.") from None
    raise ModelError(f"{path} unpacks to more than the limit of {MOST_BYTES >> 30} GiB.")


def _untarred(data: bytes, path: FilePath) -> bytes:
    """The one file in a tar archive. macOS adds hidden ones, named "._*", which do not count."""
    try:
        with tarfile.open(fileobj=io.BytesIO(data), mode="r:") as archive:
            files = [m for m in archive if m.isfile() and not Path(m.name).name.startswith("._")]
            if len(files) == 1 and files[0].size <= MOST_BYTES:
                content = archive.extractfile(files[0])
                assert content is not None
                return content.read()
    except (tarfile.TarError, ValueError) as error:
        raise ModelError(f"{path}: the tar archive is damaged ({error}). Copy it anew.") from None
    held = listing([member.name for member in files]) or "no file"
    raise ModelError(f"{path} is a tar archive that holds {held}. Unpack it, and give one file.")


def decode(data: bytes, source: str, encoding: str | None = None) -> str:
    """The text in `data`, with "\\n" for line ends."""
    encoding = encoding or _marked_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise ModelError(f"unknown encoding {encoding!r}. Give one such as 'cp1250'.") from None
    except UnicodeError as error:
        if encoding:
            raise ModelError(f"{source} is not {encoding} text ({error}). Save it anew.") from None
        text = decode(data, source, _code_page(data, source))
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff").rstrip("\x1a\0")


def _marked_encoding(data: bytes) -> str | None:
    for encoding, marks in _BYTE_ORDER_MARKS.items():
        if data.startswith(marks):
            return encoding
    head = data[:1000]  # in UTF-16, half the bytes of digits and separators are 0
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _code_page(data: bytes, source: str) -> str:
    """Windows' western code page if the words look right in it, or a guess with a warning."""
    words = list(dict.fromkeys(_FOREIGN_WORD.findall(data)))[:_SAMPLE]
    sample = b" ".join(words)
    if any(word.decode("utf-8", "ignore").encode() == word for word in words if len(word) > 3):
        try:
            data.decode("utf-8")
        except UnicodeDecodeError as error:
            line = data.count(b"\n", 0, error.start) + 1
            raise ModelError(
                f"{source}, line {line}: this line is not UTF-8, though others are. "
                "Save the file in one encoding, or give encoding= (--encoding)."
            ) from None
    if not _NOT_WESTERN.search(sample.decode("cp1252", "replace")):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    if best is None:
        raise ModelError(
            f"{source} is not text in an encoding that can be told. "
            "Save it as UTF-8, or give encoding= (--encoding)."
        )
    warn(
        f"{source} is not UTF-8, and was read as {best.encoding}. If {str(best)[:40]!r} looks "
        "wrong, give encoding= (--encoding)."
    )
    return best.encoding


@contextmanager
def replacing(path: FilePath) -> Iterator[Path]:
    """A new file to fill, which takes the place of `path` once it is whole; gzipped for .gz."""
    target = Path(os.path.realpath(path))
    draft, packed = (target.with_name(f".mdplp-{secrets.token_hex(6)}.tmp") for _ in range(2))
    try:
        draft.touch(exist_ok=False)
        yield draft
        if os.fspath(path).lower().endswith(".gz"):
            with (
                draft.open("rb") as plain,
                packed.open("wb") as file,
                gzip.GzipFile("", "wb", 6, file, mtime=0) as archive,
            ):
                shutil.copyfileobj(plain, archive)
            os.replace(packed, draft)
        with draft.open("r+b") as written:
            os.fsync(written.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        if error.errno is None:
            raise
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None  # not the draft's
    finally:
        for leftover in (draft, packed):
            if leftover.exists():
                leftover.unlink()


@contextmanager
def blaming(source: str) -> Iterator[None]:
    """Name the file in any fault that does not yet."""
    try:
        yield
    except ModelError as error:
        named = (p if p.startswith((source, "and ")) else f"{source}: {p}" for p in error.problems)
        raise ModelError(*named) from None
