# Runs the slow benchmarks, which the tests ignore, once a week.
name: benchmarks
on:
  schedule:
    - cron: "0 3 * * 1"
  workflow_dispatch:

permissions:
  contents: read

jobs:
  slow:
    runs-on: ubuntu-24.04
    timeout-minutes: 120
    steps:
      - uses: actions/checkout@v5
        with: { persist-credentials: false }
      - name: Each benchmark that is not marked as undecided
        run: |
          mapfile -t skipped < <(grep -rl '^// undecided:' benchmarks | sed 's/^/--skip=/')
          scripts/cargo test --release --test corpus -- --ignored "${skipped[@]}"
