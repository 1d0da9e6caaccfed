site_name: bayescre
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections, search.highlight]
markdown_extensions:
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}
use_directory_urls: false
extra_css: [style.css]
hooks: [docs/reference.py, docs/equations.py]
exclude_docs: |
  *.py
  __pycache__
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: {warnings: false}
            filters: ["!^_"]
            merge_init_into_class: true
            separate_signature: true
            heading_level: 1
            show_root_heading: true
            show_bases: false
            show_root_full_path: false
            show_source: false
nav:
  - Start:
      - Which model: index.md
      - Tutorial: tutorial.md
  - Common studies:
      - A trial: trials.md
      - People who leave the panel: dropout.md
      - Growth curves and clusters: growth.md
      - Policies that start at different times: policies.md
  - Models:
      - Correlated random effects: cre.md
      - Ordered and other outcomes: outcomes.md
      - Lasting errors and the first period: persistence.md
      - A family of your own: own-family.md
      - Latent groups: latent-groups.md
      - Three periods: three-period.md
      - Two periods: two-period.md
  - Using a fit:
      - Data and formulas: data.md
      - Fitting and priors: fitting.md
      - Robust intervals: robust.md
      - Effects and predictions: effects.md
      - Checks and tests: checks.md
      - ArviZ and PyMC: arviz.md
      - Tables, plots and files: files.md
      - From Stata and R: stata-and-r.md
      - Platforms: platforms.md
      - Interface: interface.md
  - Evidence:
      - Accuracy: replication.md
      - Speed and scale: performance.md
      - The papers:
          - Bester and Hansen: papers/bester-hansen.md
          - Hsu and Shiu: papers/hsu-shiu.md
          - Sun: papers/sun.md
          - Shiu and Hu: papers/shiu-hu.md
          - Hu and Shiu: papers/hu-shiu.md
      - Architecture: architecture.md
