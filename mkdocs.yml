site_name: desim
site_description: Discrete-event simulation in plain Python, with every derivative from one run
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            show_source: false
            show_root_heading: true
            show_root_full_path: false
            heading_level: 3
            merge_init_into_class: true
validation:
  anchors: warn
  omitted_files: warn
nav:
  - index.md
  - planning.md
  - tutorial.md
  - How to:
      - models.md
      - simpy.md
      - networks.md
      - resources.md
      - logs.md
      - observers.md
      - estimators.md
      - gradients.md
      - precision.md
      - variance.md
      - optimisation.md
      - clusters.md
      - pictures.md
      - migrating.md
  - Reference:
      - compiler.md
      - formats.md
      - reference.md
      - api.md
      - glossary.md
  - Background:
      - methods.md
      - architecture.md
      - benchmarks.md
