import numpy as np
import pytest

import smre_cli as smre
from smre_cli.restoration.presets import preset_names
from smre_cli.restoration.settings import resolve_settings

DATA = np.random.default_rng(0).normal(5, 1, (8, 9))


def test_a_keyword_beats_the_config_which_beats_the_preset():
    settings = resolve_settings({"alpha": 0.6}, {"preset": "frick2013", "alpha": 0.7, "sets": "dyadic"})
    assert (settings.alpha, settings.sets, settings.balance) == (0.6, "dyadic", "fourth-root")


def test_sigma_overrules_a_presets_photon_noise():
    settings = resolve_settings({"preset": "frick2013-poisson", "sigma": 2})
    assert (settings.sigma, settings.transform) == (2, "auto")


@pytest.mark.parametrize("preset", preset_names())
def test_no_preset_refines(preset):
    assert resolve_settings({"preset": preset}).refine is False


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"alpha": 1}, "between 0 and 1"),
        ({"sigma": 0}, "above 0"),
        ({"sigma": float("nan")}, "finite"),
        ({"sigma": 1, "gain": 2}, "contradicts"),
        ({"sigmaa": 1}, "Did you mean 'sigma'"),
        ({"regularizer": "h3"}, "Choose from"),
        ({"preset": "frick"}, "frick2012"),
        ({"draws": 2.5}, "whole"),
    ],
)
def test_a_bad_option_gets_its_remedy(options, words):
    with pytest.raises(smre.SettingsError, match=words):
        smre.denoise(DATA, **options)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: smre.denoise(np.zeros((0, 3))), "empty"),
        (lambda: smre.denoise(np.zeros((2, 2, 2, 2))), "4 axes"),
        (lambda: smre.denoise(DATA * 1j), "real numbers"),
        (lambda: smre.denoise(DATA * np.nan), "Every pixel"),
        (lambda: smre.denoise(DATA - 5, noise="poisson"), "lower offset"),
        (lambda: smre.denoise(DATA, spacing=(1,)), "spacing"),
        (lambda: smre.denoise(DATA, repair=DATA.T), "shape"),
        (lambda: smre.denoise(DATA, repair=DATA * np.inf), "infinite"),
        (lambda: smre.inpaint(DATA, DATA.T > 5), "shape"),
        (lambda: smre.deconvolve(DATA, np.zeros((3, 3))), "PSF"),
        (lambda: smre.deconvolve(DATA, np.full((3, 3), np.nan)), "NaN"),
        (lambda: smre.deconvolve(DATA, np.ones(3)), "axes"),
    ],
)
def test_bad_data_are_refused_with_the_cause(call, words):
    with pytest.raises(smre.DataError, match=words):
        call()
