site_name: jaxentry
site_description: Differentiable atmospheric entry guidance in JAX
strict: true
use_directory_urls: false # So that the site opens from a folder.
hooks: [tools/manual/hooks.py]
watch: [jaxentry, notebooks, README.md]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
not_in_nav: /files/

theme:
  name: material
  font: false
  palette: { primary: blue grey }
  features: [content.code.copy, navigation.footer, navigation.sections, navigation.tabs]
extra_css: [manual.css]

markdown_extensions:
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: null
            heading_level: 4
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_toc_entry: false
            show_source: false

nav:
  - Start:
      - index.md
      - start.md
      - tutorial.md
      - faq.md
  - Guides:
      - laws.md
      - planets.md
      - attitude.md
      - descent.md
      - landing.md
      - shields.md
      - navigation.md
      - winds.md
      - tables.md
      - ephemerides.md
      - aiming.md
      - dispersions.md
      - sweeps.md
      - reports.md
      - risk.md
      - reconstruction.md
      - tuning.md
      - derivatives.md
      - extending.md
      - stepping.md
      - export.md
  - Methods:
      - models.md
      - npc.md
      - eguide.md
      - drag.md
      - orion.md
      - apollo.md
      - aerocapture.md
      - design.md
  - Notebooks: [] # The hook lists them.
  - Reference:
      - scenarios.md
      - keys.md
      - commands.md
      - api.md
      - python.md
      - conventions.md
      - validation.md
      - performance.md
      - architecture.md
