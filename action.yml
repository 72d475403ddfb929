name: impleak
description: Fail on proven information leaks in IMP programs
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
    description: values, time or constant-time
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
