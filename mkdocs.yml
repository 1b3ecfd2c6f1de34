site_name: conslaw
site_description: Compile conservative finite-difference schemes, written in sympy, to fast kernels
site_dir: build/site
use_directory_urls: false  # so that the site can be read from the disk, without a server

theme:
  name: material
  font: false  # the default fonts are fetched from the web
  features: [content.code.copy, navigation.footer, navigation.sections]

nav:
  - Home: index.md
  - Getting started:
      - Tutorial: tutorial.md
      - Gallery: gallery.md
      - Theory: theory.md
      - Choosing a scheme and a method: choosing.md
  - Guide:
      - Writing a PDE and a scheme: specs.md
      - Discovery: discovery.md
      - Running a scheme: running.md
      - Walls: walls.md
      - Files and long runs: files.md
      - Pictures, studies and tuning: studies.md
      - Calling the kernels: kernels.md
      - Packaging: packaging.md
  - Reference:
      - Python: reference.md
      - Command line: commands.md
      - Shipped schemes: schemes.md
  - Background:
      - What you can rely on: trust.md
      - Reproducing the paper: paper.md
      - Performance: performance.md
      - Architecture: architecture.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          # The docstrings are read from the installed package, since the checkout has no folder named conslaw.
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
