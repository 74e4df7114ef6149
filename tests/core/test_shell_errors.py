"""Exceptions that Typer would swallow reach the user as errors."""

import pickle

import pytest

from cda.cli.main import COMMANDS


@pytest.mark.parametrize("words", ["list", "estimate capm"])
def test_input_that_ends_too_soon_is_an_error_and_no_bare_abort(cli, monkeypatch, words):
    monkeypatch.setitem(COMMANDS, words, lambda: pickle.loads(b""))
    code, out, err = cli(*words.split())
    assert (code, out) == (1, "")
    assert err.startswith("Error: A file or a connection ended too soon")
    assert "Ran out of input" in err and __file__ in err and "Aborted" not in err
