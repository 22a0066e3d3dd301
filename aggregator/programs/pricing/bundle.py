"""A fleet's price-response model: the network, and what it has learned of each home."""

import hashlib
import io
import zipfile
from collections.abc import Sequence
from concurrent.futures import Executor
from pathlib import Path

import numpy as np
from pydantic import ValidationError

from aggregator.compute.workers import IN_PROCESS
from aggregator.programs.pricing.sharded_model import ShardedResponseModel
from hearth_runtime.errors import InputError, first_fault
from hearth_runtime.files.atomic import replace_file
from hearth_runtime.files.text import MAX_FILE_BYTES
from hearth_runtime.slots import Floats
from protocol.models.load_forecast import mean_of_known
from protocol.models.onnx_runner import ModelError
from protocol.price_response.features import USUAL_DAYS
from protocol.price_response.messages import ResponseManifest, ResponseNetwork
from protocol.price_response.metered import Metered
from protocol.price_response.model import Anticipation, Traits

MANIFEST_FILE, NETWORK_FILE, HOMES_FILE = "manifest.json", "model.onnx", "homes.npz"
_SMALLEST_SCALE_KW = 0.05


def scales_kw(load_kw: Floats, otherwise_kw: float) -> Floats:
    """Each home's root mean square, which unlike its mean stays clear of zero in a home that exports."""
    return np.maximum(np.sqrt(mean_of_known(load_kw.T**2, otherwise_kw**2)), _SMALLEST_SCALE_KW)


def pack_homes(names: Sequence[str], traits: Traits) -> bytes:
    """For a price response, `traits` has one more row than there are names. That last one is the fleet's."""
    packed = io.BytesIO()
    np.savez(packed, names=np.array(names, dtype=str), scale_kw=traits.scale_kw, vectors=traits.vectors)
    return packed.getvalue()


def split_off(packed: bytes, home: str) -> tuple[bytes, list[float]]:
    """The same without one home, and that home's scale and vector, if it had any."""
    with np.load(io.BytesIO(packed), allow_pickle=False) as arrays:
        names, scale_kw, vectors = arrays["names"].tolist(), arrays["scale_kw"], arrays["vectors"]
    if home not in names:
        return packed, []
    del names[row := names.index(home)]
    rest = Traits(np.delete(scale_kw, row), np.delete(vectors, row, axis=0))
    return pack_homes(names, rest), [float(scale_kw[row]), *vectors[row].tolist()]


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
        raise ModelError(f"{HOMES_FILE} does not have a row for each home" + " and one for the fleet" * spare_rows)
    if len(np.unique(names)) < len(names):
        raise ModelError(f"{HOMES_FILE} names a home twice")
    traits = Traits(scale_kw.astype(float), vectors.astype(np.float32))
    if not (all(np.isfinite(each).all() for each in traits) and (traits.scale_kw > 0).all()):
        raise ModelError(f"{HOMES_FILE} holds values that are not finite, or a scale that is not positive")
    return names.tolist(), traits


def _array(content: bytes) -> np.ndarray:
    """`np.load` would allocate whatever the header claims."""
    np.lib.format.read_magic(file := io.BytesIO(content))
    shape, by_column, kind = np.lib.format.read_array_header_1_0(file)
    if kind.kind == "U":
        # NumPy takes any four bytes for a letter, and fails only when the text is used.
        content[file.tell() :].decode("utf-32-be" if kind.str[0] == ">" else "utf-32-le", "surrogatepass")
    return np.frombuffer(content, kind, offset=file.tell()).reshape(shape, order="F" if by_column else "C")


class FleetResponse:
    def __init__(self, network: ResponseNetwork, packed_homes: bytes, cluster: Executor = IN_PROCESS) -> None:
        self.model = ShardedResponseModel(network, cluster)
        self.manifest, self.packed_homes = network.manifest, packed_homes
        if hashlib.sha256(packed_homes).hexdigest() != self.manifest.homes_sha256:
            raise ModelError(f"{HOMES_FILE} does not match the manifest's checksum")
        names, self._traits = unpack_homes(packed_homes, self.manifest.home_size, spare_rows=1)
        self._rows = {name: row for row, name in enumerate(names)}

    def __reduce__(self) -> tuple[type["FleetResponse"], tuple[ResponseNetwork, bytes]]:
        return FleetResponse, (self.model.network, self.packed_homes)

    def on(self, cluster: Executor) -> "FleetResponse":
        return FleetResponse(self.model.network, self.packed_homes, cluster)

    def knows(self, home: str) -> bool:
        return home in self._rows

    def traits(self, metered: Metered, now: int) -> Traits:
        """A new home gets the fleet's behaviour, at the size of its own last week."""
        rows = np.array([self._rows.get(home, -1) for home in metered.homes], dtype=np.intp)
        traits = self._traits.take(rows)
        week_kw = metered.take(rows < 0).span(now - USUAL_DAYS * metered.steps_a_day, now).load_kw
        traits.scale_kw[rows < 0] = scales_kw(week_kw, self.manifest.fleet_scale_kw)
        return traits

    def anticipate(self, metered: Metered, now: int, steps: int) -> Anticipation:
        return self.model.anticipate(self.traits(metered, now), metered, now, steps)


def read_response(folder: Path) -> FleetResponse:
    try:
        manifest = ResponseManifest.model_validate_json((folder / MANIFEST_FILE).read_bytes())
        network = ResponseNetwork(manifest=manifest, onnx=(folder / NETWORK_FILE).read_bytes())
        return FleetResponse(network, (folder / HOMES_FILE).read_bytes())
    except OSError as error:
        raise InputError(f"{error.filename}: {error.strerror}. `hearth-aggregator learn` writes it") from error
    except ValidationError as error:
        raise InputError(f"{folder}: is not a price-response bundle: {first_fault(error)}") from error
    except ModelError as error:
        raise InputError(f"{folder}: {error}") from error


def write_response(response: FleetResponse, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    replace_file(folder / NETWORK_FILE, response.model.network.onnx)
    replace_file(folder / HOMES_FILE, response.packed_homes)
    replace_file(folder / MANIFEST_FILE, response.manifest.model_dump_json(indent=2).encode() + b"\n")
