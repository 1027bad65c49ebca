# A tag such as v0.2.0 makes a draft release with the files of scripts/dist. Nothing is published until a person does it.
name: release

on:
  push:
    tags: ["v*"]

permissions:
  contents: write

jobs:
  release:
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v4
      - run: cargo test --locked
      - run: scripts/dist dist
      - name: The binary has the tag's version, and works
        run: |
          test "$(dist/rdbtool --version)" = "rdbtool ${GITHUB_REF_NAME#v}"
          dist/rdbtool check samples/shop/dump.rdb
      - name: The image works
        run: |
          docker build -t rdbtool .
          docker run --rm -v "$PWD/samples/shop:/data:ro" rdbtool check dump.rdb
      - run: gh release create "$GITHUB_REF_NAME" --draft --generate-notes dist/*
        env:
          GH_TOKEN: ${{ github.token }}
