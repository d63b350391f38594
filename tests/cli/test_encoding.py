"""Redirected output is UTF-8, though Windows would give it the code page."""

from contextlib import closing

from tests.hand.rig import HandProgram, PlainPublisher
from tests.program import wait_until


def test_redirected_json_keeps_a_name_that_the_code_page_lacks(monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "cp1252")
    with (
        closing(PlainPublisher()) as publisher,
        HandProgram(publisher.endpoint, "--map", "左=power") as program,
    ):
        publisher.say("grasp")
        assert "no 左" in wait_until(lambda: program.states and program.states[-1]["warning"])
