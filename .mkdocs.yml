# Build the manual with: mkdocs build --strict -f .mkdocs.yml
site_name: nummodel
theme: readthedocs
validation:
  omitted_files: warn
  anchors: warn
nav:
  - index.md
  - Tutorials:
      - tutorial/first-model.md
      - lessons/index.md
      - lessons/solutions.md
  - How to:
      - how-to/workbook.md
      - how-to/bring-a-cvxpy-problem.md
      - how-to/test-your-algorithm.md
      - how-to/explain-and-emit.md
      - how-to/plots-and-reports.md
      - how-to/save-and-resume.md
      - how-to/clusters.md
      - how-to/reservation-market.md
      - how-to/add-an-algorithm.md
  - Reference:
      - reference/api.md
      - reference/command.md
      - reference/algorithms.md
      - reference/pricing-methods.md
      - reference/network-methods.md
      - reference/neighbour-methods.md
      - reference/spec-format.md
      - reference/data-files.md
      - reference/topologies.md
      - reference/problems.md
      - reference/limits.md
      - reference/compatibility.md
      - changelog.md
  - Explanation:
      - explanation/model.md
      - certificate.md
      - performance.md
      - explanation/experiments.md
      - explanation/architecture.md
