import keras
import numpy as np
import onnx
import pytest

from glucast_training.fitting.errors import FitError
from glucast_training.fitting.export import check_agreement, check_fused, export_onnx

INPUTS = {"steps": np.random.default_rng(0).normal(size=(5, 3, 2)).astype(np.float32)}


def model_with(layer):
    steps = keras.Input((3, 2), name="steps")
    return keras.Model({"steps": steps}, {"mean": layer(steps)})


@pytest.fixture(scope="module")
def without_lstm():
    model = model_with(keras.layers.GlobalAveragePooling1D())
    return model, export_onnx(model, INPUTS, {"std": np.array([3, 4], np.float32)})


def test_a_point_forecaster_gets_the_given_std(without_lstm):
    model, exported = without_lstm
    check_agreement(exported, INPUTS, {"mean": model(INPUTS)["mean"], "std": [[3, 4]] * 5})


def test_export_fails_when_onnx_and_keras_disagree(without_lstm):
    model, exported = without_lstm
    with pytest.raises(FitError, match=r"differ by 0\.1 in mean"):
        check_agreement(exported, INPUTS, {"mean": model(INPUTS)["mean"] + 0.1})


def test_export_fails_when_an_lstm_has_no_node_of_its_own(without_lstm):
    with pytest.raises(FitError, match="not fused"):
        check_fused(onnx.load_from_string(without_lstm[1]), model_with(keras.layers.LSTM(2)))
