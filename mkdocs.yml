site_name: spine-gym
site_description: A benchmark of MPC and reinforcement learning on tensegrity robots
use_directory_urls: false  # The pages then link to each other as they do in the repository.
strict: true
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
theme:
  name: material
  font: false  # Nothing is loaded from another host.
  features: [content.code.copy, navigation.sections, navigation.footer, search.highlight]
extra_css: [site.css]
extra_javascript: [site.js]
hooks: [scripts/site_hooks.py]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_bases: false
            merge_init_into_class: true
            filters: ["!^_"]
            docstring_options: {warnings: false}
markdown_extensions:
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}
nav:
  - Start:
      - index.md
      - background.md
      - play.md
  - Guides:
      - tutorial.md
      - training.md
      - studies.md
      - own-task.md
      - own-robot.md
      - hardware.md
  - Results:
      - leaderboard.md
      - speed.md
  - Reference:
      - environments.md
      - trunk.md
      - legged.md
      - references.md
      - controllers.md
      - rl.md
      - evaluation.md
      - spine-files.md
      - logs.md
      - model.md
      - engine.md
      - api.md
      - interface.md
      - upgrading.md
