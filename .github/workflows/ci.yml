name: CI

on:
  push:
    branches: [main]
  pull_request:
  workflow_call:

permissions:
  contents: read

jobs:
  # Deno and Bun are the versions that tools/runtimes pins.
  test:
    name: ${{ matrix.name }}
    strategy:
      fail-fast: false
      matrix:
        include:
          - { name: Deno, parts: deno coverage, node: 24 }
          - { name: Bun, parts: bun, node: 24 }
          - { name: Node 20, parts: node package, node: 20 }
          - { name: Node 22, parts: node, node: 22 }
          - { name: Node 24, parts: node package:runtimes, node: 24 }
          - { name: Checks, parts: check, node: 24 }
    runs-on: ubuntu-24.04
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-node@v7
        with:
          node-version: ${{ matrix.node }}
      - run: bash .ci/run ${{ matrix.parts }}

  # Apart from the rest, since it downloads @std from JSR.
  std:
    runs-on: ubuntu-24.04
    timeout-minutes: 15
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-node@v7
        with:
          node-version: 24
      - run: npm run deno -- task test:std
