# `mkdocs build --strict` writes the manual to site/. The hooks add the home page, the gallery and
# the API reference, and take the menu from the README's table of pages.
site_name: quSCP
site_description: Optimal control from a small language with units
use_directory_urls: false  # so that the pages also open from a disk
exclude_docs: site/
hooks:
  - docs/site/hooks.py
watch:
  - README.md
  - models

theme:
  name: material
  font: false  # its fonts would come from the network
  features:
    - content.code.copy
    - navigation.footer
    - navigation.sections

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_options:
              returns_named_value: false
            heading_level: 2
            inherited_members: true
            filters: ["!^_"]
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - tables
  - toc:
      permalink: true
      toc_depth: 2

validation:
  nav:
    omitted_files: warn
  links:
    absolute_links: warn
    anchors: warn
    unrecognized_links: warn
