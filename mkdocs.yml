site_name: gpuvol
site_dir: build/site
strict: true
use_directory_urls: false  # so that the built site also opens from a folder

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections]

validation:
  anchors: warn
  omitted_files: warn
  unrecognized_links: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - tables
  - toc: { permalink: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: { warn_missing_types: false }
            filters: ["!^_"]
            heading_level: 3
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Home: index.md
  - Guide:
      - guide/basics.md
      - guide/fronts.md
      - guide/nested-sampling.md
      - guide/molecules-and-polygons.md
      - guide/dnf.md
      - guide/your-own-bodies.md
      - guide/gpus-and-clusters.md
      - guide/files.md
      - guide/command-line.md
      - guide/benchmarks.md
      - guide/other-tools.md
  - Theory:
      - theory/index.md
      - theory/unions.md
      - theory/exact.md
      - theory/rounding.md
      - theory/lines.md
      - theory/intersections.md
      - theory/regions.md
      - theory/contributions.md
      - theory/oracles.md
      - theory/walks.md
      - theory/audit.md
  - Development:
      - development/layout.md
      - development/kernels.md
      - development/tests.md
      - development/benchmarks.md
  - Reference: reference.md
