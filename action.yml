name: impleak
description: Fail on proven information leaks in executables, C and IMP programs
branding:
  icon: eye-off
  color: red

inputs:
  paths:
    description: Files and folders to scan, one a line
    default: .
  baseline:
    description: A JSON report whose findings are accepted
  timeout:
    description: The time limit for each file, in seconds
  observe:
    description: A list with commas, of values, time, constant-time, division and termination
  shard:
    description: Scan only the K-th of N shares of the files, as K/N
  strict:
    description: Whether an undecided file fails too
    default: "false"
  fail-on:
    description: What fails the check; proven, suspected or undecided
  build:
    description: Commands that compile each C file natively, one a line
  args:
    description: The arguments of a harness, one a line
  poison:
    description: Further secrets; a list with commas, of random and unset
  cpu:
    description: What cpuid reports to an executable; x86-64, x86-64-v2 or x86-64-v3
  allow-read:
    description: Files and folders that an executable may read, one a line
  entry:
    description: The function of a module that is run
  memory:
    description: The memory limit for each file, in MiB
  sarif:
    description: Also write SARIF to this file, for code scanning

outputs:
  exit-code:
    description: 0 no violation, 1 a proven violation, 2 an error, 3 a doubt that `fail-on` or `strict` does not accept
    value: ${{ steps.scan.outputs.exit-code }}

runs:
  using: composite
  steps:
    - id: build
      shell: bash
      # The cache is keyed by the sources, which hashFiles cannot see outside the workspace.
      run: |
        command -v impleak > /dev/null && exit 0
        cd "$GITHUB_ACTION_PATH"
        sources=$(find Cargo.* build.rs grammar include scripts src templates -type f -print0 | sort -z | xargs -0 sha256sum | sha256sum)
        echo "key=impleak-$RUNNER_OS-$RUNNER_ARCH-${ImageOS:-}-${sources%% *}" >> "$GITHUB_OUTPUT"
    - id: cache
      if: steps.build.outputs.key
      uses: actions/cache/restore@v5
      with: { path: "${{ runner.temp }}/impleak", key: "${{ steps.build.outputs.key }}" }
    - if: steps.build.outputs.key && steps.cache.outputs.cache-hit != 'true'
      shell: bash
      run: INSTALL_ROOT="$RUNNER_TEMP/impleak" "$GITHUB_ACTION_PATH/scripts/action-install"
    # It is saved before the scan, so that a job which fails on a leak fills the cache too.
    - if: steps.build.outputs.key && steps.cache.outputs.cache-hit != 'true'
      uses: actions/cache/save@v5
      with: { path: "${{ runner.temp }}/impleak", key: "${{ steps.build.outputs.key }}" }
    - id: scan
      shell: bash
      run: '"$GITHUB_ACTION_PATH/scripts/action"'
      env:
        INPUT_PATHS: ${{ inputs.paths }}
        INPUT_BASELINE: ${{ inputs.baseline }}
        INPUT_TIMEOUT: ${{ inputs.timeout }}
        INPUT_OBSERVE: ${{ inputs.observe }}
        INPUT_SHARD: ${{ inputs.shard }}
        INPUT_STRICT: ${{ inputs.strict }}
        INPUT_SARIF: ${{ inputs.sarif }}
        INPUT_FAIL_ON: ${{ inputs.fail-on }}
        INPUT_BUILD: ${{ inputs.build }}
        INPUT_ARGS: ${{ inputs.args }}
        INPUT_POISON: ${{ inputs.poison }}
        INPUT_CPU: ${{ inputs.cpu }}
        INPUT_ALLOW_READ: ${{ inputs.allow-read }}
        INPUT_ENTRY: ${{ inputs.entry }}
        INPUT_MEMORY: ${{ inputs.memory }}
