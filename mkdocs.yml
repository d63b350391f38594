site_name: online-bci
site_description: A real-time brain-computer interface decoder
use_directory_urls: false # so that the pages also open from a folder
hooks: [tools/site_pages.py]
extra_css: [site.css]
watch: [README.md, CONTRIBUTING.md]

theme:
  name: material
  font: false # the reader's own fonts: nothing is loaded from another site
  palette: { primary: blue grey, accent: blue }
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]

markdown_extensions:
  - toc: { permalink: true, toc_depth: 3 }
  - pymdownx.highlight
  - pymdownx.superfences

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Start here: index.md
  - Tutorials:
      - tutorials/cursor.md
      - tutorials/hand.md
      - tutorials/ecog.md
      - tutorials/replay.md
      - tutorials/python.md
  - Background:
      - how-it-works.md
      - methods.md
      - benchmarks.md
      - glossary.md
      - references.md
  - Guides:
      - install.md
      - amplifiers.md
      - console.md
      - The demo: demo.md
      - recordings.md
      - calibration.md
      - comparing.md
      - population.md
      - self-paced.md
      - ecog.md
      - configuration.md
      - daemon.md
      - messages.md
      - send.md
      - hand.md
      - deployment.md
      - troubleshooting.md
  - Reference:
      - reference/commands.md
      - reference/configuration.md
      - reference/messages.md
      - reference/python.md
      - reference/formats.md
      - model-format.md
  - Development:
      - contributing.md
      - architecture.md
