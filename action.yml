name: impleak
description: Fail on proven information leaks in IMP and C programs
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
  sarif:
    description: Also write SARIF to this file, for code scanning

outputs:
  exit-code:
    description: 0 no violation, 1 a proven violation, 2 an error, 3 undecided with `strict`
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
      uses: actions/cache/restore@v4
      with: { path: "${{ runner.temp }}/impleak", key: "${{ steps.build.outputs.key }}" }
    - if: steps.build.outputs.key && steps.cache.outputs.cache-hit != 'true'
      shell: bash
      run: INSTALL_ROOT="$RUNNER_TEMP/impleak" "$GITHUB_ACTION_PATH/scripts/action-install"
    # It is saved before the scan, so that a job which fails on a leak fills the cache too.
    - if: steps.build.outputs.key && steps.cache.outputs.cache-hit != 'true'
      uses: actions/cache/save@v4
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
