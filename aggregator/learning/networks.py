"""What every network's training begins and ends with: a seeded start, and export to ONNX with a free batch size."""

import logging
import warnings
from collections.abc import Collection, Mapping
from datetime import datetime
from hashlib import sha256
from typing import Any

import torch


def seed_torch(seed: int) -> None:
    """One thread gives the same weights on any number of cores, and leaves the others to the service."""
    torch.set_num_threads(1)
    torch.manual_seed(seed)


def version_fields(now: datetime, onnx: bytes, home_vectors: bytes = b"") -> dict[str, Any]:
    """The fields by which a manifest tells one training's result from another's."""
    version = f"{now:%Y%m%d}-{sha256(onnx + home_vectors).hexdigest()[:8]}"
    return {"version": version, "trained_at": now, "sha256": sha256(onnx).hexdigest()}


def to_onnx(
    network: torch.nn.Module, examples: Mapping[str, torch.Tensor], output_name: str, by_candidate: Collection[str] = ()
) -> bytes:
    """`examples` names the inputs, in their order. Those `by_candidate` have a free second axis too."""
    batch, candidates = torch.export.Dim("batch"), torch.export.Dim("candidates")
    for chatty in "torch.onnx", "onnxscript", "onnx_ir":
        logging.getLogger(chatty).setLevel(logging.ERROR)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        program = torch.onnx.export(
            network,
            tuple(examples.values()),
            input_names=list(examples),
            output_names=[output_name],
            dynamic_shapes=tuple({0: batch} | ({1: candidates} if name in by_candidate else {}) for name in examples),
            dynamo=True,
            verbose=False,
        )
    if program is None:
        raise RuntimeError("torch returned no exported program")
    model = program.model_proto
    # The exporter's notes hold stack traces, with the paths of the machine that trained.
    graph = model.graph
    parts: list[Any] = [model, graph, *graph.node, *graph.input, *graph.output, *graph.value_info, *graph.initializer]
    for part in parts:
        part.ClearField("metadata_props")
        part.ClearField("doc_string")
    return bytes(model.SerializeToString())
