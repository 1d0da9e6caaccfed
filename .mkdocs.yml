site_name: bayescre
theme:
  name: readthedocs
  highlightjs: false
use_directory_urls: false
nav:
  - Which model: index.md
  - Models:
      - Correlated random effects: cre.md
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
      - Tables, plots and files: files.md
      - From Stata and R: stata-and-r.md
      - Interface: interface.md
  - Evidence:
      - Accuracy: replication.md
      - Speed and scale: performance.md
  - Architecture: architecture.md
