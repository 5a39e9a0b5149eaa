# The hooks run the tools that `scripts/setup dev` installs, so they agree with `scripts/test` on every version.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: .venv/bin/ruff check --fix
        language: system
        types: [python]
      - id: ruff-format
        name: ruff format
        entry: .venv/bin/ruff format
        language: system
        types: [python]
      - id: import-linter
        name: import-linter
        entry: .venv/bin/lint-imports --no-logo
        language: system
        types: [python]
        pass_filenames: false
      - id: console
        name: ESLint and tsc
        entry: scripts/check_js
        language: system
        types: [javascript]
        pass_filenames: false
