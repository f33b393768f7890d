site_name: jaxhbf
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
hooks: [docs/mathml.py]
exclude_docs: |
  *.py
markdown_extensions:
  - attr_list
  - tables
  - toc: {permalink: true}
  - pymdownx.superfences
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.snippets: {check_paths: true}
validation:
  links: {anchors: warn}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_source: false
            show_bases: false
            show_root_heading: true
            members_order: source
            merge_init_into_class: true
            # Equinox builds the signatures from fields, which static analysis does not see.
            docstring_options: {warn_unknown_params: false, warn_missing_types: false}
nav:
  - Home: index.md
  - Guide:
      - tutorial.md
      - conventions.md
      - schemes.md
      - own-method.md
      - models.md
      - systems.md
      - channels.md
      - impairments.md
      - own-architecture.md
      - derivatives.md
      - studies.md
      - choose.md
  - Results:
      - paper.md
      - claims.md
      - beyond.md
      - benchmark.md
  - Reference:
      - formats.md
      - api.md
      - contributing.md
