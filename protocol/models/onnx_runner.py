"""Runs an ONNX file from a stranger: only listed operators, no outside files, and bounded memory and time."""

import threading
import time
from collections.abc import Collection, Iterator, Mapping
from functools import cache
from typing import Any

import numpy as np
import onnxruntime
from google.protobuf.empty_pb2 import Empty
from google.protobuf.message import DecodeError
from google.protobuf.unknown_fields import UnknownFieldSet
from numpy.typing import NDArray

PLAIN_OPERATORS = frozenset(
    {"Add", "Sub", "Mul", "Div", "Neg", "Min", "Max", "Clip", "Gemm", "MatMul", "Relu", "Sigmoid", "Tanh"}
    | {"Concat", "Constant", "Gather", "Identity", "Reshape", "Slice", "Squeeze", "Transpose", "Unsqueeze"}
    | {"ReduceMax", "ReduceMin", "ReduceSum"}
)
_OF_ANY_NUMBER = "Concat", "Max", "Min", "Split"
MOST_NODES = 200
MOST_MEMORY_BYTES = 512 * 2**20
"""For all models in the process together."""
MOST_TRIAL_CPU_SECONDS, _TRIAL_CUT_OFF_SECONDS = 2.0, 20.0

# Field numbers of onnx.proto. The onnx package is too large for a gateway, and only these few are needed.
_GRAPH, _TRAINING, _FUNCTIONS = 7, 20, 25
_NODE, _INITIALIZER, _GRAPH_INPUT, _SPARSE_INITIALIZER = 1, 5, 11, 15
_INPUT, _OUTPUT, _OPERATOR, _ATTRIBUTE, _DOMAIN = 1, 2, 4, 5, 7
_TENSOR_ATTRIBUTES, _NESTED_ATTRIBUTES = (5, 10), (6, 11, 22, 23)
_DATA_TYPE, _TENSOR_NAME, _EXTERNAL_DATA, _DATA_LOCATION = 2, 8, 13, 14
_NAME, _PATH_TO_ELEMENT_TYPE, _FLOAT = 1, (2, 1, 1), 1

Feed = Mapping[str, NDArray[Any]]


class ModelError(ValueError):
    """A model that does not load, or gives no usable answer."""


class OnnxRunner:
    def __init__(self, onnx: bytes, name: str, operators: Collection[str]) -> None:
        """`name` begins each error message."""
        self._name = name
        try:
            fault = next(_faults(onnx, operators), "")
        except (DecodeError, TypeError) as error:
            raise ModelError(f"{name} does not load: it is not an ONNX file") from error
        if fault:
            raise ModelError(f"{name} {fault}")
        try:
            self._session = onnxruntime.InferenceSession(
                onnx,
                _options(),
                providers=["CPUExecutionProvider"],
                disabled_optimizers=["ConstantFolding"],
                enable_fallback=False,  # It would print to stdout, and try the same again.
            )
        except Exception as error:  # ONNX Runtime's errors share no narrower base class.
            raise ModelError(f"{name} does not load: {error}") from error

    def run(self, feed: Feed, output: str, shape: tuple[int, ...], options: Any = None) -> NDArray[np.float32]:
        try:
            answer = self._session.run([output], feed, options)[0]
        except Exception as error:
            raise ModelError(f"{self._name} does not run: {error}") from error
        if not isinstance(answer, np.ndarray) or answer.dtype != np.float32:
            raise ModelError(f"{self._name} does not return float32")
        if answer.shape != shape:
            raise ModelError(f"{self._name} returns the shape {answer.shape}, where {shape} is needed")
        return answer

    def try_out(self, feed: Feed, output: str, shape: tuple[int, ...]) -> None:
        options, began = onnxruntime.RunOptions(), time.thread_time()
        cut_off = threading.Timer(_TRIAL_CUT_OFF_SECONDS, setattr, (options, "terminate", True))
        cut_off.start()
        try:
            answer = self.run(feed, output, shape, options)
        finally:
            cut_off.cancel()
        if time.thread_time() - began > MOST_TRIAL_CPU_SECONDS:
            raise ModelError(f"{self._name} takes over {MOST_TRIAL_CPU_SECONDS:g} s to run")
        if not np.isfinite(answer).all():
            raise ModelError(f"{self._name} returns values that are not finite")


@cache
def _options() -> Any:
    memory = onnxruntime.OrtMemoryInfo(
        "Cpu", onnxruntime.OrtAllocatorType.ORT_ARENA_ALLOCATOR, 0, onnxruntime.OrtMemType.DEFAULT
    )
    onnxruntime.create_and_register_allocator(memory, onnxruntime.OrtArenaCfg({"max_mem": MOST_MEMORY_BYTES}))
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.log_severity_level = 4
    options.add_session_config_entry("session.use_env_allocators", "1")
    # The runtime also reads a format of its own, which the checks here would not see into.
    options.add_session_config_entry("session.load_model_format", "ONNX")
    return options


def _fields(message: bytes, *numbers: int) -> list[Any]:
    fields: Any = UnknownFieldSet(Empty.FromString(message))
    return [field.data for field in fields if field.field_number in numbers]


def _faults(model: bytes, operators: Collection[str]) -> Iterator[str]:
    if _fields(model, _TRAINING, _FUNCTIONS):
        yield "defines functions of its own"
    # A reader joins repeated graphs into one.
    graph = b"".join(_fields(model, _GRAPH))
    nodes, tensors = _fields(graph, _NODE), _fields(graph, _INITIALIZER)
    if len(nodes) > MOST_NODES:
        yield f"has {len(nodes)} nodes, over the limit of {MOST_NODES}"
    if _fields(graph, _SPARSE_INITIALIZER):
        yield "holds sparse tensors"
    for node in nodes:
        domains = [domain + b"." for domain in _fields(node, _DOMAIN) if domain not in (b"", b"ai.onnx")]
        for operator in _fields(node, _OPERATOR) or [b""]:
            if (name := b"".join([*domains, operator]).decode(errors="replace")) not in operators:
                yield f"uses the operator {name[:60]!r}, which is not on the list"
            # The runtime takes an unnamed value for one that is left out, and here reads it all the same.
            if name in _OF_ANY_NUMBER and b"" in _fields(node, _INPUT, _OUTPUT):
                yield f"leaves out an input or output of {name}"
        for attribute in _fields(node, _ATTRIBUTE):
            if _fields(attribute, *_NESTED_ATTRIBUTES):
                yield "holds a graph or a sparse tensor within a node"
            tensors += _fields(attribute, *_TENSOR_ATTRIBUTES)
    if any(any(_fields(tensor, _EXTERNAL_DATA, _DATA_LOCATION)) for tensor in tensors):
        yield "refers to an outside file"
    # The lowest integer divided by -1 traps in the processor, which ends the whole process.
    floats = _floats(graph)
    if any(b"Div" in _fields(node, _OPERATOR) and not floats & {*_fields(node, _INPUT)} for node in nodes):
        yield "divides values that are not float32"


def _floats(graph: bytes) -> set[bytes]:
    """The values that are sure to be float32. ONNX has the nodes in order, and a result has its first input's type."""

    def is_float(tensor: bytes) -> bool:
        return _fields(tensor, _DATA_TYPE) == [_FLOAT]

    given = [(_fields(tensor, _TENSOR_NAME), is_float(tensor)) for tensor in _fields(graph, _INITIALIZER)]
    for described in _fields(graph, _GRAPH_INPUT):
        parts = [described]
        for number in _PATH_TO_ELEMENT_TYPE:
            parts = _fields(b"".join(parts), number)
        given.append((_fields(described, _NAME), parts == [_FLOAT]))
    # A name that is given twice counts only if both are float32.
    others = {name for names, is_sure in given if not is_sure for name in names}
    floats = {name for names, _ in given for name in names[-1:]} - others
    for node in _fields(graph, _NODE):
        if b"Shape" not in _fields(node, _OPERATOR) and floats & {*_fields(node, _INPUT)[:1]}:
            floats |= {*_fields(node, _OUTPUT)} - others - {b""}
    return floats
