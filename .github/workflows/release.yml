# Builds the wheel and the archive for a version tag, and attaches them to a draft release.
name: release
on:
  push:
    tags: ["v*"]

permissions:
  contents: write

jobs:
  linux:
    strategy:
      matrix:
        # The oldest runners with the glibc 2.38 of Z3's wheel for Arm. The binary needs the glibc that it was built with.
        runner: [ubuntu-24.04, ubuntu-24.04-arm]
    runs-on: ${{ matrix.runner }}
    env:
      IMPLEAK_Z3: wheel
    steps:
      - uses: actions/checkout@v5
        with: { persist-credentials: false }
      - name: Check that the tag is the crate's version
        run: '[ "$GITHUB_REF_NAME" = "v$(cargo pkgid | sed "s/.*[#@]//")" ]'
      - run: scripts/try-wheel "$(scripts/wheel)"
      - run: scripts/archive
      - uses: actions/upload-artifact@v6
        with: { name: "${{ matrix.runner }}", path: dist }

  draft:
    needs: linux
    runs-on: ubuntu-latest
    steps:
      - uses: actions/download-artifact@v7
        with: { path: dist, merge-multiple: true }
      - run: gh release create "$GITHUB_REF_NAME" --repo "$GITHUB_REPOSITORY" --draft --generate-notes dist/*
        env:
          GH_TOKEN: ${{ github.token }}
