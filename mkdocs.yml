site_name: eegdg
site_description: EEG decoders that work on a new person or a new day
use_directory_urls: false
hooks: [scripts/docs_hooks.py, scripts/docs_reference.py]
theme:
  name: readthedocs
  highlightjs: false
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
  - glossary.md
  - Data: [your-data.md, formats.md, time-and-markers.md, datasets.md, preprocessing.md, cleaning.md, cache.md]
  - Tasks: [tasks/p300.md, tasks/ssvep.md, tasks/diagnosis.md, tasks/sleep.md, tasks/regression.md]
  - Training: [configuration.md, protocols.md, pretraining.md, models.md, networks.md, tutorials/your-network.md, spd-models.md]
  - Methods:
      - methods/README.md
      - methods/recommended.md
      - methods/papers.md
      - methods/classical.md
      - methods/baselines.md
  - Running: [scaling.md, tracking.md]
  - Judging: [reports.md, audit.md, covariates.md, sweeps.md, studies.md, figures.md, checking-a-run.md, reproducing.md]
  - Decoding: [using-a-decoder.md, evaluating.md, live-use.md, streaming.md, python.md]
  - Extending: [plugins.md, training-schemes.md, tasks/your-own.md, architecture.md]
  - Measured: [results.md, benchmark.md, speed.md]
  - Reference: [reference/commands.md, reference/config.md, reference/plugins-available.md, reference/configs.md, reference/notices.md, reference/run-folder.md]
  - API reference: [reference/running.md, reference/data.md, reference/plugins.md, reference/geometry.md]
