# Zensical builds the manual from this file: `make docs`.
site_name: online-bci
site_description: A real-time brain-computer interface decoder
use_directory_urls: false # so that the pages also open from a folder
extra_css: [docs/site.css]

# `make docs` copies the pages here in the repository's layout, so that links work in both.
docs_dir: build/manual

theme:
  font: false # the reader's own fonts: nothing is loaded from another site
  palette: { primary: blue grey, accent: blue }
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]

markdown_extensions:
  - toc: { permalink: true, toc_depth: 3 }
  - pymdownx.highlight
  - pymdownx.superfences

validation:
  invalid_links: true
  invalid_link_anchors: true

nav:
  - Start here: README.md
  - Tutorials:
      - docs/tutorials/cursor.md
      - docs/tutorials/hand.md
      - docs/tutorials/ecog.md
      - docs/tutorials/replay.md
      - docs/tutorials/python.md
  - Background:
      - docs/how-it-works.md
      - docs/methods.md
      - docs/glossary.md
  - Setting up:
      - docs/install.md
      - docs/amplifiers.md
      - The demo: docs/demo.md
      - docs/console.md
      - docs/configuration.md
  - Making a model:
      - docs/recordings.md
      - docs/calibration.md
      - docs/population.md
      - docs/self-paced.md
      - docs/ecog.md
      - docs/comparing.md
  - Running it:
      - docs/daemon.md
      - docs/messages.md
      - docs/send.md
      - docs/hand.md
      - docs/deployment.md
      - docs/troubleshooting.md
      - docs/upgrading.md
  - Benchmarks:
      - docs/benchmarks/index.md
      - docs/benchmarks/accuracy.md
      - docs/benchmarks/room.md
      - docs/benchmarks/control.md
      - docs/benchmarks/speed.md
  - Reference:
      - docs/reference/commands.md
      - docs/reference/configuration.md
      - docs/reference/python.md
      - docs/reference/messages.md
      - docs/reference/protocol.md
      - docs/reference/outputs.md
      - docs/reference/streams.md
      - docs/reference/boards.md
      - docs/reference/hand.md
      - docs/reference/console.md
      - docs/reference/formats.md
      - docs/reference/model-format.md
      - docs/reference/scores.md
      - docs/reference/checks.md
      - docs/reference/algorithms.md
      - docs/reference/papers.md
  - Development:
      - CONTRIBUTING.md
      - docs/architecture.md
