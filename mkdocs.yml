site_name: pp_reserve
site_description: Unit commitment and reserve scheduling for pandapower nets
use_directory_urls: false
theme:
  name: mkdocs
  highlightjs: false  # it would come from a CDN
validation:
  omitted_files: warn
  anchors: warn
nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Terms: terms.md
  - Methods:
      - Scheduling: methods/scheduling.md
      - Network: methods/network.md
      - Chance reserve: methods/chance-reserve.md
      - Islanding: methods/islanding.md
      - Info-gap robustness: methods/info-gap.md
      - Variability contract: methods/variability-contract.md
      - Dispatch: methods/dispatch.md
      - Scenarios and stochastic scheduling: methods/scenarios.md
      - Sizing: methods/sizing.md
      - Gas supply: methods/gas.md
  - Reference:
      - Inputs: inputs.md
      - Study files and the command: study-file.md
      - Results: results.md
      - Options and studies: combinations.md
      - Limits: limits.md
      - Architecture: architecture.md
  - Evidence:
      - Bundled studies: studies.md
      - Validation: validation.md
      - Performance: performance.md
