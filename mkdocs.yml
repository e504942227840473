site_name: eegdg
site_description: EEG decoders that work on a new person or a new day
use_directory_urls: false
hooks: [scripts/docs_hooks.py, scripts/docs_reference.py]
theme:
  name: readthedocs
  highlightjs: false
extra_css: [site.css]
markdown_extensions: [tables, pymdownx.superfences, {pymdownx.highlight: {noclasses: true}}, {toc: {permalink: true}}]
validation: {omitted_files: warn, unrecognized_links: warn, anchors: warn}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: {warn_missing_types: false}
            members_order: source
            merge_init_into_class: true
            show_root_heading: true
            show_source: false
            filters: ["!^_"]
nav:
  - Start: index.md
  - Tutorials: [tutorials/first-decoder.md, tutorials/own-files.md, tutorials/clinical-study.md, tutorials/own-method.md]
  - How-to:
      - Load data: [your-data.md, formats.md, time-and-markers.md, datasets.md, preprocessing.md, cleaning.md, cache.md]
      - Train for a task: [tasks/p300.md, tasks/ssvep.md, tasks/diagnosis.md, tasks/sleep.md, tasks/regression.md]
      - Run training: [protocols.md, pretraining.md, sweeps.md, studies.md, scaling.md, tracking.md]
      - Judge a result: [reports.md, comparing.md, audit.md, covariates.md, figures.md, checking-a-run.md, reproducing.md]
      - Use a decoder: [using-a-decoder.md, evaluating.md, live-use.md, streaming.md, export.md]
      - Work in Python: [python.md, from-moabb.md]
      - Add your own parts: [plugins.md, networks.md, training-schemes.md, tasks/your-own.md]
  - Concepts: [concepts/scores.md, concepts/alignment.md, concepts/privacy.md, architecture.md]
  - Reference:
      - reference/commands.md
      - configuration.md
      - reference/config.md
      - reference/configs.md
      - reference/plugins-available.md
      - reference/run-folder.md
      - reference/notices.md
      - Methods: [methods/README.md, methods/recommended.md, methods/papers.md, methods/classical.md, methods/baselines.md]
      - Models: [models.md, spd-models.md]
      - Python API: [reference/running.md, reference/data.md, reference/plugins.md, reference/geometry.md]
      - glossary.md
  - Results: [results.md, benchmark.md, speed.md]
  - Changelog: [changelog.md]
