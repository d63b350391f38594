"""Run the benchmarks, one after another, and write their tables into the manual."""

import argparse
import re
import subprocess
import sys
from pathlib import Path

DOCS = Path(__file__).parent.parent / "docs"
# A table stands between a comment that holds its command and a closing comment.
TABLE = re.compile(r"<!-- python -m (tools\.[^>]*?) -->\n.*?<!-- end -->", re.S)


def main() -> None:
    pages = {
        command: path
        for path in sorted(DOCS.glob("*.md"))
        for command in TABLE.findall(path.read_text(encoding="utf-8"))
    }
    names = {re.sub(" -*", "_", command.removeprefix("tools.")): command for command in pages}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="*", help=f"some of: {', '.join(names)}")
    chosen = parser.parse_args().only or list(names)
    if unknown := [name for name in chosen if name not in names]:
        parser.error(f"there is no benchmark {unknown[0]}; use some of: {', '.join(names)}")
    for name in chosen:
        print(f"python -m {names[name]}", flush=True)
        command = [sys.executable, "-X", "utf8", "-m", *names[name].split()]
        result = subprocess.run(command, stdout=subprocess.PIPE, encoding="utf-8")
        print(table := result.stdout.strip(), end="\n\n", flush=True)
        if result.returncode:
            sys.exit(f"{name} failed, so its table was left as it was.")
        page = pages[names[name]].read_text(encoding="utf-8")
        old = next(found for found in TABLE.finditer(page) if found[1] == names[name])
        new = f"<!-- python -m {names[name]} -->\n{table}\n<!-- end -->"
        pages[names[name]].write_text(page.replace(old[0], new), encoding="utf-8")


if __name__ == "__main__":
    main()
