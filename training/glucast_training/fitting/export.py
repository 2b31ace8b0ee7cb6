"""From a Keras model to an ONNX file that is shown to compute the same."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import keras
import numpy as np
import onnx
import onnxruntime
import tensorflow as tf
import tf2onnx

from glucast.core.records import Floats
from glucast_training.fitting.errors import FitError
from glucast_training.fitting.recipe import Tensor, Tensors

_OPSET = 17
# The largest difference allowed in each output, in its own unit.
_TOLERANCES = dict.fromkeys(("mean", "std", "outlook_mean", "outlook_std"), 0.01)
_TOLERANCES |= dict.fromkeys(("low_risk", "alarm_risk", "outlook_risk"), 1e-4)


def export_onnx(
    model: keras.Model, example_inputs: Mapping[str, Floats], std_scales: Mapping[str, Floats]
) -> bytes:
    """Each of `std_scales` multiplies the output of its name, or is that output if it is absent."""

    def serve(*tensors: Tensor) -> Tensors:
        outputs = dict(model(dict(zip(example_inputs, tensors, strict=True)), training=False))
        for name, scales in std_scales.items():
            ones = outputs[name.replace("std", "mean")] * 0 + 1
            outputs[name] = outputs.get(name, ones) * scales
        return {name: outputs[name] for name in _TOLERANCES if name in outputs}

    specs = [
        tf.TensorSpec((None, *array.shape[1:]), tf.float32, name)
        for name, array in example_inputs.items()
    ]
    with _rolled_up(model):
        graph, _ = tf2onnx.convert.from_function(tf.function(serve, autograph=False), specs, _OPSET)
    check_fused(graph, model)
    exported = graph.SerializeToString()
    check_agreement(exported, example_inputs, serve(*map(tf.constant, example_inputs.values())))
    return bytes(exported)


def check_fused(graph: onnx.ModelProto, model: keras.Model) -> None:
    """An LSTM left as a loop, or as its single steps, runs many times slower."""
    kinds = [node.op_type for node in graph.graph.node]
    directions = kinds.count("LSTM") + sum(
        attribute.s == b"bidirectional" for node in graph.graph.node for attribute in node.attribute
    )
    if "Loop" in kinds or directions < len(_lstm_layers(model)):
        raise FitError("export failed: an LSTM layer was not fused into one ONNX node")


def check_agreement(exported: bytes, inputs: Mapping[str, Floats], expected: Tensors) -> None:
    options = onnxruntime.SessionOptions()
    options.log_severity_level = 4
    session = onnxruntime.InferenceSession(exported, options, ["CPUExecutionProvider"])
    for name, output in zip(expected, session.run(list(expected), inputs), strict=True):
        difference = np.abs(output - np.asarray(expected[name])).max()
        if not difference <= _TOLERANCES[name]:
            raise FitError(f"export failed: ONNX and Keras differ by {difference:.3g} in {name}")


@contextmanager
def _rolled_up(model: keras.Model) -> Iterator[None]:
    """An unrolled LSTM trains faster, but tf2onnx fuses only the loop."""
    unrolled = [layer for layer in _lstm_layers(model) if layer.unroll]
    for layer in unrolled:
        layer.unroll = False
    try:
        yield
    finally:
        for layer in unrolled:
            layer.unroll = True


def _lstm_layers(layer: keras.Layer) -> list[keras.layers.LSTM]:
    if isinstance(layer, keras.layers.Bidirectional):
        return _lstm_layers(layer.forward_layer) + _lstm_layers(layer.backward_layer)
    if isinstance(layer, keras.Model):
        return [lstm for inner in layer.layers for lstm in _lstm_layers(inner)]
    return [layer] if isinstance(layer, keras.layers.LSTM) else []
