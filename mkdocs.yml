site_name: pvmin
site_description: A drop-in method for scipy.optimize.minimize under constraints
theme:
  name: readthedocs

nav:
  - Start: index.md
  - Moving from SLSQP: slsqp.md
  - Nonlinear constraints and kinks: nonlinear.md
  - Expensive functions and fits: expensive.md
  - Success and the gap: success.md
  - Failure messages: failures.md
  - Sets and oracles: sets.md
  - Examples: examples.md
  - Reference: reference.md
  - The method: method.md
  - Benchmarks: benchmarks.md
  - Limits: limits.md

exclude_docs: |
  __pycache__/

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.snippets:
      base_path: !relative $docs_dir
      check_paths: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_bases: false
