site_name: raydispatch
site_description: Hyperparameter searches and ablations for energy dispatch, on Ray
strict: true
use_directory_urls: false  # so that site/index.html opens without a server

# The site loads nothing from the internet: no web fonts, and no repo_url, for which the theme calls GitHub.
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

hooks: [scripts/mkdocs_hooks.py]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [scripts/mkdocs_hooks.py:ExamplesAsCode]
            filters: ["!^_"]
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

markdown_extensions:
  - admonition
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}

nav:
  - index.md
  - tutorial.md
  - Studies: [data.md, experiments.md, studies.md, search.md, cluster.md, long-studies.md, results.md, analysis.md, python.md]
  - Watching a study: [dashboard.md, diagnostics.md, trackers.md]
  - Power-to-gas plant: [plant.md, operating.md, sizing.md, agents.md, baselines.md]
  - Your own ideas: [own-terms.md, rllib-algorithms.md, gymnasium.md, start-from.md, rllib-interface.md]
  - Other systems: [curtailment.md, trucks.md, microgrid.md, own-system.md]
  - Measurements: [case-studies.md, speed.md]
  - Reference:
      - reference/commands.md
      - reference/settings.md
      - reference/python.md
      - repository/data/README.md
      - glossary.md
  - Development: [architecture.md, repository/CONTRIBUTING.md, repository/CHANGELOG.md]
