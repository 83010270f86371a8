site_name: ipfem
site_description: Large sparse optimal control by integral-penalty finite elements
site_dir: build/site
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

# The hooks make the home page, the gallery and the reference, and fill the empty groups.
# A page of docs/ that is not named here appears under Features.
hooks: [scripts/site_hooks.py]
watch: [README.md, cases, ipfem]
nav:
  - Home: index.md
  - Guide:
      - tutorial.md
      - modelling.md
      - options.md
      - results.md
      - troubleshooting.md
      - starts.md
      - sweeps.md
      - control.md
      - command-line.md
  - Features: []
  - Gallery: []
  - Reference: []
  - Background:
      - method.md
      - paper.md
      - performance.md
      - cases.md
      - file-format.md
      - architecture.md
      - development.md

theme:
  name: material
  custom_dir: scripts/website/theme
  font: false # they would come from another host
  icon: { logo: material/chart-bell-curve-cumulative }
  features: [navigation.tabs, navigation.indexes, navigation.footer, content.code.copy]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
      toggle: { icon: material/weather-night, name: Dark colours }
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
      toggle: { icon: material/weather-sunny, name: Light colours }
extra_css: [assets/manual.css]
extra:
  polyfills: [assets/iframe-worker.js] # or the offline plugin links to one on another host
  solve: !ENV [IPFEM_GALLERY, "*"] # the cases that get a picture: patterns, with commas between
  cache: build/gallery

markdown_extensions:
  - attr_list
  - def_list
  - md_in_html
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }

plugins:
  - search
  - offline
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [scripts/website/docstrings.py]
            docstring_style: null
            filters: ["!^_", "^__call__$"]
            heading_level: 1
            inherited_members: true
            line_length: 72
            members_order: source
            group_by_category: false
            separate_signature: true
            show_bases: false
            show_if_no_docstring: true
            show_root_heading: true
            show_root_full_path: false
            show_signature_annotations: true
            show_source: false
