from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
from sklearn.decomposition import PCA
from sklearn.metrics import mean_squared_log_error

from rotorwatch.core.model_state import pack, unpack
from rotorwatch.systems import network
from rotorwatch.systems.fitting import fit, validate
from rotorwatch.systems.model import MODELS, fit_pca, project
from rotorwatch.systems.preparation import cut
from rotorwatch.systems.selection import Role
from rotorwatch.systems.settings import Settings
from tests.systems.support import LAYOUT, QUICK, flight_frame, prepared

pytestmark = pytest.mark.integration
TINY = Settings(epochs=1, epoch_windows=16)


@pytest.fixture(scope="module")
def healthy():
    return {("A", str(seed)): prepared(seed) for seed in range(30)}


@pytest.fixture(scope="module", params=MODELS)
def model(request, healthy):
    return fit(request.param, LAYOUT, healthy, QUICK).model


def test_the_layers_are_the_papers():
    layers = network.AutoEncoder(32).layers
    assert [layer.hidden_size for layer in layers] == [100, 50, 10, 50, 100, 32]
    assert all(isinstance(layer, torch.nn.LSTM) for layer in layers)


def test_dropout_acts_only_in_training():
    encoder, windows = network.AutoEncoder(3, dropout=0.5), torch.rand(2, 9, 3)
    assert not torch.equal(encoder(windows), encoder(windows))
    assert torch.equal(encoder.eval()(windows), encoder(windows))


def test_msle_matches_scikit_learn():
    a, b = np.random.default_rng(0).random((2, 20, 3))
    loss = network.msle(torch.tensor(a), torch.tensor(b))
    assert float(loss) == pytest.approx(mean_squared_log_error(a, b))


def test_training_stops_early_and_keeps_its_best_epoch():
    held_out = np.full((4, 6, 2), 0.1, np.float32)
    settings = Settings(epochs=50, epoch_windows=8, patience=2)

    def draw(number):
        return np.full((number, 6, 2), 0.9)

    result = network.train(draw, held_out, settings, "")
    assert len(result.validation_loss) == np.argmin(result.validation_loss) + 3 < 50
    assert result.training_loss[-1] < result.training_loss[0]
    rebuilt = network.reconstruct(network.load(result.weights), held_out)
    loss = network.msle(torch.tensor(held_out), torch.tensor(rebuilt))
    assert float(loss) == pytest.approx(min(result.validation_loss), rel=1e-4)
    assert len(network.train(draw, held_out, Settings(loss_tolerance=1), "").training_loss) == 1


def test_a_gpu_is_chosen_where_there_is_one(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    assert [network.choose_device(wanted) for wanted in ("auto", "cpu")] == ["cuda", "cpu"]


def test_the_baseline_matches_scikit_learn():
    rng = np.random.default_rng(0)
    rows = 0.5 + rng.normal(0, 0.03, (200, 3)) @ rng.normal(size=(3, 20))
    rows += rng.normal(0, 0.005, rows.shape)
    windows, reference = rows.reshape(200, 5, 4), PCA(3).fit(rows)
    rebuilt = project(fit_pca(windows, 3, seed=0), windows).reshape(200, 20)
    assert rebuilt == pytest.approx(reference.inverse_transform(reference.transform(rows)))


def test_training_is_seeded_and_leaves_the_global_generator_alone(healthy):
    before = torch.get_rng_state()
    first, again, other = (
        pack(fit("lstm_ae", LAYOUT, healthy, TINY.model_copy(update={"seed": seed})).model).digest
        for seed in (0, 0, 1)
    )
    assert first == again != other
    assert torch.equal(before, torch.get_rng_state())


@pytest.mark.parametrize("name", MODELS)
def test_calibration_and_test_flights_shape_neither_scaler_nor_weights(healthy, name):
    first = fit(name, LAYOUT, healthy, TINY).model
    held_out = [key for key, role in first.roles.items() if role in (Role.CALIBRATION, Role.TEST)]
    second = fit(name, LAYOUT, healthy | dict.fromkeys(held_out, prepared(99, 3)), TINY).model
    assert second.reconstructor.digest == first.reconstructor.digest
    assert second.rule.threshold > first.rule.threshold


def test_a_leak_is_found_and_traced_to_its_channel(model):
    healthy, leaking = map(model.reconstructor.score, [prepared(100), prepared(100, lost_l=4)])
    assert not model.judge(healthy).abnormal
    assert model.judge(leaking).health_index == 0
    cause = model.causes(leaking)[0]
    assert (cause.channel, cause.behaviour) == ("oil_quantity_a", "low")
    assert cause.difference == pytest.approx(-4, abs=1)


def test_a_fault_in_one_phase_is_traced_to_that_phase(model):
    flight = prepared(100)
    flight[1][:, 7] += 300 * (-1) ** np.arange(len(flight[1]))
    score = model.reconstructor.score(flight)
    assert model.judge(score).abnormal
    causes = [(cause.channel, cause.phase, cause.behaviour) for cause in model.causes(score)]
    assert causes == [("pressure_b", "cruise", "erratic")]


def test_batches_give_what_single_windows_do(model):
    made = model.reconstructor
    windows = cut(made.scaler.scale(prepared(100)), 50)
    singly = np.concatenate([made.rebuild(window[None]) for window in windows])
    assert made.rebuild(windows) == pytest.approx(singly, abs=1e-5)


def test_a_saved_model_judges_a_table_of_flights(model):
    packed = pack(model)
    loaded = unpack(packed.description, packed.arrays)
    assert pack(loaded).digest == packed.digest
    flights = {
        "sound": flight_frame(100),
        "leak": flight_frame(100, 4),
        "wild": flight_frame(100).assign(pressure_a=-1e30),
        "frozen": flight_frame(100).assign(pressure_a=3005.0),
        "cut": flight_frame(100)[:200],
    }
    found = loaded.predict(pd.concat(flights, names=["flight"]).reset_index(level=0))
    assert found["flight"].tolist() == list(flights)
    assert found["status"].tolist() == ["ok", "ok", "ok", "frozen_channel", "missing_phase"]
    assert found["abnormal"].tolist() == [False, True, True, None, None]
    assert np.isfinite(found["severity"][:3]).all()


def test_validation_prefers_neither_a_blind_model_nor_a_jumpy_one(healthy):
    model = fit("pca", LAYOUT, healthy, QUICK).model
    made = model.reconstructor
    blind, jumpy = (
        replace(model, reconstructor=replace(made, scaler=replace(made.scaler, span=span)))
        for span in (made.scaler.span * 50, made.scaler.span / 50)
    )
    good, *bad = validate([model, blind, jumpy], [prepared(100), prepared(101)], [], QUICK)
    assert good > max(bad) + 0.05
