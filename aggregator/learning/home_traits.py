"""Packs what a model has learned of each home. Unlike the network, that never leaves the aggregator whole."""

import io
import zipfile
from collections.abc import Sequence

import numpy as np

from hearth_runtime.files.text import MAX_FILE_BYTES
from protocol.models.onnx_runner import ModelError
from protocol.price_response.messages import HomeResponse
from protocol.price_response.model import Traits

HOMES_FILE = "homes.npz"


def pack_homes(names: Sequence[str], traits: Traits) -> bytes:
    """For a price response, `traits` has one more row than there are names. That last one is the fleet's."""
    packed = io.BytesIO()
    np.savez(packed, names=np.array(names, dtype=str), scale_kw=traits.scale_kw, vectors=traits.vectors)
    return packed.getvalue()


def unpack_homes(packed: bytes, home_size: int, spare_rows: int = 0) -> tuple[list[str], Traits]:
    """The reverse of `pack_homes`. Raises `ModelError`."""
    try:
        with zipfile.ZipFile(io.BytesIO(packed)) as archive:
            if sum(part.file_size for part in archive.infolist()) > max(len(packed), MAX_FILE_BYTES):
                raise ValueError(f"it unpacks to more than the limit of {MAX_FILE_BYTES // 2**20} MiB")
            names, scale_kw, vectors = (_array(archive.read(f"{key}.npy")) for key in ("names", "scale_kw", "vectors"))
    except Exception as error:  # zipfile, its codecs and NumPy's header parser share no narrower base class.
        raise ModelError(f"{HOMES_FILE} cannot be read: {error!s:.200}") from error
    if (names.dtype.kind, scale_kw.dtype.kind, vectors.dtype.kind) != ("U", "f", "f"):
        raise ModelError(f"{HOMES_FILE} does not hold names and numbers")
    rows = names.size + spare_rows
    if (names.ndim, scale_kw.shape, vectors.shape) != (1, (rows,), (rows, home_size)):
        raise ModelError(
            f"{HOMES_FILE} does not have a row for each home{' and one for the fleet' if spare_rows else ''}"
        )
    if len(np.unique(names)) < len(names):
        raise ModelError(f"{HOMES_FILE} names a home twice")
    traits = Traits(scale_kw.astype(float), vectors.astype(np.float32))
    if not (all(np.isfinite(each).all() for each in traits) and (traits.scale_kw > 0).all()):
        raise ModelError(f"{HOMES_FILE} holds values that are not finite, or a scale that is not positive")
    return names.tolist(), traits


def home_responses(version: str, homes: Sequence[str], traits: Traits) -> dict[str, HomeResponse]:
    """The one row that each home is sent."""
    return {
        home: HomeResponse(model=version, scale_kw=kw, vector=vector.astype("<f4").tobytes())
        for home, kw, vector in zip(homes, *traits, strict=True)
    }


def _array(content: bytes) -> np.ndarray:
    """`np.load` would allocate whatever the header claims."""
    np.lib.format.read_magic(file := io.BytesIO(content))
    shape, by_column, kind = np.lib.format.read_array_header_1_0(file)
    if kind.kind == "U":
        # NumPy takes any four bytes for a letter, and fails only when the text is used.
        content[file.tell() :].decode("utf-32-be" if kind.str[0] == ">" else "utf-32-le", "surrogatepass")
    return np.frombuffer(content, kind, offset=file.tell()).reshape(shape, order="F" if by_column else "C")
