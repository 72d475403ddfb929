- id: impleak
  name: impleak
  description: Fail on proven information leaks. Builds impleak, which needs the system's libz3.
  entry: impleak scan
  language: rust
  files: (?i)\.imp$
  require_serial: true

- id: impleak-installed
  name: impleak
  description: Fail on proven information leaks, with the impleak that is on the PATH.
  entry: impleak scan
  language: system
  files: (?i)\.imp$
  require_serial: true

- id: impleak-project
  name: impleak
  description: Scan the whole project, with the harnesses that impleak.toml lists, by the impleak that is on the PATH.
  entry: impleak scan .
  language: system
  pass_filenames: false
  always_run: true
