"""Exports a network to ONNX, with a free batch size."""

import logging
import warnings
from collections.abc import Collection, Mapping
from typing import Any

import torch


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
