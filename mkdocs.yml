site_name: dbsloop
use_directory_urls: false
theme:
  name: material
  font: false  # or each page would fetch one
  features: [navigation.sections, content.code.copy]
  palette: { primary: blue grey }
extra_css: [style.css]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [protocol, plant, controller, lab]
          options:
            show_root_heading: true
            show_source: false
            show_labels: false
            show_bases: false
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            filters: ["!^_", "!^(changed|outline|outlined|shelf|group|part|parts|part_rows)$"]
markdown_extensions:
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }
validation:
  omitted_files: warn
  anchors: warn
nav:
  - Start:
      - index.md
      - tutorial.md
      - concepts.md
  - Guides:
      - replay.md
      - first-experiment.md
      - experiments.md
      - strategies.md
      - studies.md
      - tissue.md
      - notebooks.md
      - your-own-model.md
      - write-a-strategy.md
      - write-a-stage.md
      - design.md
      - latency-tests.md
  - Reference:
      - api.md
      - python.md
      - config.md
      - boards.md
      - file-formats.md
      - recording.md
      - safety.md
      - containers.md
      - protocol.md
      - architecture.md
  - Evidence:
      - scores.md
      - validation.md
      - performance.md
      - results.md
