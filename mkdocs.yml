# The manual as a site: `make docs`. The hooks make the navigation from the README's table of pages.
site_name: fem_tumour
site_dir: build/site
# So that the pages also open from the disk, without a server.
use_directory_urls: false

theme:
  name: material
  # The theme's own fonts would come from the network.
  font: false
  features:
    - content.code.copy
    - navigation.footer

hooks:
  - scripts/manual/repository_pages.py
  - scripts/manual/api_reference.py

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: google
            docstring_options:
              returns_multiple_items: false
            extensions:
              - scripts/manual/doctest_examples.py
            filters: ["!^_", "^__getitem__$", "^__call__$"]
            inherited_members: true
            line_length: 88
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_signature_annotations: true
            show_source: false
            signature_crossrefs: true

markdown_extensions:
  - admonition
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

not_in_nav: |
  /repository/
