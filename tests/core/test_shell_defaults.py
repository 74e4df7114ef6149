"""A command and its Python function give the same answer when neither is told anything."""

import inspect

import pytest

import cda
from cda import analysis
from cda.cli.main import COMMANDS

FUNCTIONS = {
    "run": [cda.run],
    "batch": [cda.run_many],
    "analyze": [cda.twin, cda.read_session],
    "import": [cda.read_session, cda.Session.save],
    "calibrate": [cda.calibrate],
    "tournament": [cda.tournament],
    "test stationarity": [analysis.stationarity_test],
    "test ergodicity": [analysis.ergodicity_test],
    "estimate capm": [analysis.capm_test],
    "estimate bounds": [analysis.feasible_region],
    "estimate euler": [analysis.euler_diagnostics, analysis.panel_euler_gmm],
    "estimate facts": [analysis.price_facts],
    "estimate learning": [analysis.estimate_learning, analysis.price_facts],
}


def defaults(function):
    found = inspect.signature(function).parameters.values()
    return {each.name: each.default for each in found if each.default is not each.empty}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_an_option_has_its_arguments_default(name):
    options = defaults(COMMANDS[name])
    python = {key: value for each in FUNCTIONS[name] for key, value in defaults(each).items()}
    shared = [key for key in python if options.get(key) is not None]
    assert options.keys() & python.keys()
    assert {key: options[key] for key in shared} == {key: python[key] for key in shared}
