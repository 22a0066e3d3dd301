import numpy as np
import pytest

from aggregator.learning.load_forecast.examples import HELD_OUT_SLOTS, has_enough_history, split_examples
from protocol.models.load_model import LoadModel
from tests.support.messages import bundle_of
from tests.support.system import ROOT


def lasting_load_kw(seed):
    """Surprises that last for hours, which the usual day cannot foresee."""
    return np.repeat(np.random.default_rng(seed).uniform(0.2, 2, 60), 16)


@pytest.mark.long
@pytest.mark.xdist_group("torch")
def test_the_exported_model_gives_the_outputs_of_the_network_that_learned():
    # At the top of the file, every worker would spend seconds on these.
    import torch

    from aggregator.learning.load_forecast.network import export, fit

    training, held_out = split_examples([lasting_load_kw(seed) for seed in range(6)], np.random.default_rng(0))
    network = fit(training, seed=0)
    onnx = export(network, training)
    model = LoadModel(bundle_of(onnx, "v"))
    for batch in held_out.features[:1], held_out.features:
        expected = network(torch.from_numpy(batch)).detach().clamp(min=0).numpy()
        assert model.predict(batch) == pytest.approx(expected, abs=1e-5)
    learned_error, usual_error = (np.std(kw - held_out.load[:, 0]) for kw in (expected[:, 0], batch[:, 24, 0]))
    assert learned_error < 0.8 * usual_error
    assert str(ROOT).encode() not in onnx


def test_training_sees_nothing_of_the_held_out_days():
    load_kw = np.ones(960)
    load_kw[-HELD_OUT_SLOTS:] = 50
    training, held_out = split_examples([load_kw], np.random.default_rng(0))
    assert max(training.features.max(), np.nanmax(training.load)) == 1
    assert held_out.load[:, 0].min() > 1


def test_a_week_is_enough_to_train_on_and_five_days_are_not():
    assert has_enough_history(np.ones(7 * 96))
    assert not has_enough_history(np.ones(5 * 96))
