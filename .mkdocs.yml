# Build the manual with: mkdocs build --strict -f .mkdocs.yml
site_name: nummodel
theme: readthedocs
validation:
  omitted_files: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            members_order: source
            filters: ["!^_"]
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
nav:
  - index.md
  - tutorial.md
  - Lessons:
      - lessons/index.md
      - lessons/solutions.md
  - How to:
      - choosing-an-algorithm.md
      - bring-a-cvxpy-problem.md
      - test-your-algorithm.md
      - explain-and-emit.md
      - plots-and-reports.md
      - clusters.md
      - reservation-market.md
  - Reference:
      - concepts.md
      - certificate.md
      - spec-format.md
      - data-files.md
      - topologies.md
      - problems.md
      - command.md
      - pricing-methods.md
      - network-methods.md
      - stored-results.md
      - api.md
      - limits.md
      - compatibility.md
  - Measurements:
      - performance.md
      - experiments.md
  - Development:
      - architecture.md
      - adding-an-algorithm.md
