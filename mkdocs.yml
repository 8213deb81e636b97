site_name: pp_reserve
site_description: Unit commitment and reserve scheduling for pandapower nets
use_directory_urls: false
theme:
  name: mkdocs
  highlightjs: false  # it would come from a CDN
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            show_labels: false
            separate_signature: true
            show_signature_annotations: true
            merge_init_into_class: true
            members_order: source
            filters: ["!^_"]
            docstring_options: {warn_missing_types: false}
hooks:
  - docs/hooks.py
validation:
  omitted_files: warn
  anchors: warn
nav:
  - Home: index.md
  - Guide: guide.md
  - Examples:
      - Scheduling reserve: examples/reserve.md
      - Studying voltage: examples/voltage.md
      - Planning for islanding: examples/planning.md
  - Methods:
      - Scheduling: methods/scheduling.md
      - Network: methods/network.md
      - Solver: methods/solver.md
      - Taps and controllers: methods/taps.md
      - Branch outages: methods/branch-outages.md
      - Chance reserve: methods/chance-reserve.md
      - Reserve products: methods/products.md
      - Islanding: methods/islanding.md
      - Remedies: methods/remedies.md
      - Resilience: methods/resilience.md
      - Frequency: methods/frequency.md
      - Faults and motor starts: methods/faults.md
      - Switching and restoration: methods/switching.md
      - Single phases: methods/phases.md
      - Info-gap robustness: methods/info-gap.md
      - Variability contract: methods/variability-contract.md
      - Dispatch: methods/dispatch.md
      - Backtest: methods/backtest.md
      - Scenarios and stochastic scheduling: methods/scenarios.md
      - Sizing: methods/sizing.md
      - Gas supply: methods/gas.md
  - Reference:
      - Inputs: inputs.md
      - Reading files: files.md
      - Study files: study-file.md
      - The command: command.md
      - Results: results.md
      - Options and studies: combinations.md
      - Limits: limits.md
      - Your own reserve rule: own-rules.md
      - Your own constraints: pyomo.md
      - API reference: api.md
      - Terms: terms.md
  - Evidence:
      - Bundled studies: studies.md
      - Validation: validation.md
      - Performance: performance.md
  - Development:
      - Contributing: contributing.md
      - Architecture: architecture.md
exclude_docs: "*.py"
