"""The runner that writes the benchmarks' tables into the manual."""

import runpy
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from tools.benchmarks import ROOT, Benchmark, find_benchmarks


def page_of(tables):
    return "".join(f"Text\n<!-- python -m {c} -->\n{t}\n<!-- end -->\n" for c, t in tables.items())


@pytest.mark.skipif(sys.platform == "win32", reason="pages are locked with flock")
def test_benchmarks_that_end_together_lose_no_table(tmp_path):
    commands, page = [f"tools.a --{n}" for n in range(200)], tmp_path / "page.md"
    page.write_text(page_of(dict.fromkeys(commands, "an old and longer table")))
    with ThreadPoolExecutor(8) as threads:
        list(threads.map(lambda one: one.write(one.name), find_benchmarks([page])))
    assert page.read_text() == page_of({c: f"a_{n}" for n, c in enumerate(commands)})


def test_a_benchmark_that_fails_leaves_its_table(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(before := page_of({"tools.missing": "old"}))
    assert not Benchmark("tools.missing", page).run(1)
    assert page.read_text() == before


@pytest.mark.filterwarnings("ignore:.*found in sys.modules:RuntimeWarning")
def test_each_table_of_the_manual_has_its_command(monkeypatch, capsys):
    benchmarks = find_benchmarks(ROOT.glob("docs/benchmarks/*.md"))
    assert benchmarks
    for benchmark in benchmarks:
        module, *flags = benchmark.command.split()
        monkeypatch.setattr(sys, "argv", [module, "--help"])
        with pytest.raises(SystemExit, match="0"):
            runpy.run_module(module, run_name="__main__")
        usage = capsys.readouterr().out
        assert all(f"[{flag}]" in usage for flag in flags), benchmark.command
