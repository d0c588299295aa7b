site_name: geovc
site_description: Regression whose coefficients vary over a map with lakes, bays and peninsulas
exclude_docs: |
  *.py
  /templates/
  __pycache__/
hooks: [docs/hooks.py]
watch: [geovc]

nav:
  - Start:
      - index.md
      - tutorial.md
      - roll.md
      - study.md
      - In QGIS: qgis.md
      - In Python: python.md
      - gallery.md
      - trust.md
  - Guides:
      - raw.md
      - recipes.md
      - domains.md
      - inputs.md
      - results.md
      - appraisal.md
      - indices.md
      - amenities.md
      - scale.md
      - switching.md
      - upgrading.md
  - Models:
      - choosing.md
      - spline.md
      - kernel.md
      - spillovers.md
      - functional.md
      - probit.md
      - papers.md
  - Reference:
      - api.md
      - reference/functions.md
      - reference/models.md
      - reference/results.md
      - cli.md
      - reference/options.md
      - benchmarks.md
      - bibliography.md
  - For contributors:
      - architecture.md
      - replications.md
      - saving.md
      - publishing.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

# The site opens from a folder and fetches nothing: no web fonts, and no script from elsewhere.
theme:
  name: material
  font: false
  palette: { primary: blue grey, accent: teal }
  icon: { logo: material/map-outline }
  features: [navigation.tabs, navigation.footer, content.code.copy]
extra_css: [theme/manual.css]
extra:
  generator: false
  polyfills: [theme/iframe-worker.js] # under this name, it stops the offline plug-in from linking to a CDN's

markdown_extensions:
  - attr_list
  - md_in_html
  - tables
  - toc: { permalink: true, toc_depth: 3 }
  - pymdownx.arithmatex: { generic: true } # finds the formulas, which docs/hooks.py turns into MathML
  - pymdownx.highlight: { pygments_lang_class: true }
  - pymdownx.superfences

plugins:
  - search
  - offline
  - mkdocstrings:
      custom_templates: docs/templates
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: { warn_missing_types: false }
            filters: ["!^_"]
            inherited_members: true
            members_order: alphabetical
            merge_init_into_class: true
            separate_signature: true
            line_length: 88
            show_bases: false
            show_labels: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
