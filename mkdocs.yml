site_name: rgjax
site_description: The exact solver for Richardson–Gaudin models, in JAX
# The pages link to each other by file, so that site/index.html opens without a server.
use_directory_urls: false
hooks: [tools/manual.py]
extra_css: [site.css]

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - attr_list
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      # Anchors are then those that GitHub makes, Greek letters included.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_options: {returns_multiple_items: false, returns_named_value: false}
            docstring_section_style: list
            filters: ["!^_"]
            line_length: 80
            separate_signature: true
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
            signature_crossrefs: true

nav:
  - Home: index.md
  - Tutorials:
      - tutorials/sweep.md
      - tutorials/yang-yang.md
      - tutorials/root-finder.md
      - tutorials/tin-chain.md
      - tutorials/tin-interaction.md
      - tutorials/hydrogen-chain.md
      - tutorials/parity-gap.md
      - tutorials/grain-thermodynamics.md
      - tutorials/fit.md
      - tutorials/quench.md
      - tutorials/benchmark.md
  - Manual:
      - conventions.md
      - api.md
      - results.md
      - derivatives.md
      - lowest.md
      - thermal.md
      - overlaps.md
      - dynamics.md
      - tunnelling.md
      - operators.md
      - variational.md
      - hamiltonian-files.md
      - certificates.md
      - hyperbolic.md
      - yang-yang.md
      - root-finders.md
      - bethe-systems.md
      - command-line.md
      - files.md
      - config-keys.md
      - result-files.md
      - gpus.md
      - compilation.md
  - Reference:
      - reference/eigenstates.md
      - reference/many-states.md
      - reference/ensemble.md
      - reference/overlaps.md
      - reference/operators.md
      - reference/variational.md
      - reference/spins.md
      - reference/bethe.md
      - reference/comparison.md
      - reference/common.md
      - reference/plots.md
      - reference/presets.md
      - reference/roots.md
      - reference/typing.md
      - reference/yang_yang.md
  - Background:
      - methods.md
      - departures.md
      - benchmarks.md
      - upgrading.md
      - architecture.md
