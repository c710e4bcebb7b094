site_name: pandas-bols
docs_dir: ..
site_dir: ../../build/site
exclude_docs: /site/
strict: true
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
theme:
  name: material
  font: false
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [../..]
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options:
              warn_missing_types: false
              warn_unknown_params: false
            members_order: source
            heading_level: 3
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
nav:
  - index.md
  - choosing.md
  - Guide:
      - guide/counts.md
      - guide/returning-users.md
      - guide/covariates.md
      - guide/which-arm-won.md
      - guide/can-i-stop.md
      - guide/how-much-traffic.md
      - guide/next-batch.md
      - guide/nightly.md
      - guide/guardrail.md
      - guide/reports.md
      - large-data.md
      - odisha.md
  - Look up:
      - reference.md
      - input.md
      - notes.md
  - Evidence:
      - method.md
      - moderated.md
      - calibration.md
      - power.md
      - paper.md
      - speed.md
      - bibliography.md
  - Project:
      - source.md
      - contributing.md
      - changelog.md
