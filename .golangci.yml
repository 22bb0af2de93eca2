version: "2"
linters:
  default: standard
  enable: [depguard, errorlint, gocognit, gocritic, nilerr, revive, unconvert, unparam]
  settings:
    depguard:
      rules:
        # From the top: cmd and bench; process, admin and doctor; pgw; charging, policy and ebpf; protocol and state.
        bench:
          files:
            - "$all"
            - "!${base-path}/cmd/**"
            - "!${base-path}/bench/**"
          deny:
            - {pkg: github.com/tollgate-pgw/tollgate/bench, desc: only cmd is above it}
        testkit:
          files:
            - "$all"
            - "!$test"
            - "!${base-path}/bench/**"
            - "!${base-path}/internal/testkit/**"
          deny:
            - {pkg: github.com/tollgate-pgw/tollgate/internal/testkit, desc: it is for tests and benchmarks}
        node:
          files:
            - "$all"
            - "!${base-path}/cmd/**"
            - "!${base-path}/bench/**"
            - "!${base-path}/internal/node/process/**"
            - "!${base-path}/internal/node/admin/**"
            - "!${base-path}/internal/node/doctor/**"
          deny:
            - {pkg: github.com/tollgate-pgw/tollgate/internal/node/process, desc: imports point down}
            - {pkg: github.com/tollgate-pgw/tollgate/internal/node/admin, desc: imports point down}
            - {pkg: github.com/tollgate-pgw/tollgate/internal/node/doctor, desc: imports point down}
        pgw:
          files:
            - "$all"
            - "!${base-path}/cmd/**"
            - "!${base-path}/bench/**"
            - "!${base-path}/pgw/**"
            - "!${base-path}/internal/node/process/**"
            - "!${base-path}/internal/node/admin/**"
            - "!${base-path}/internal/node/doctor/**"
          deny:
            - {pkg: github.com/tollgate-pgw/tollgate/pgw, desc: imports point down}
        shared:
          files:
            - "${base-path}/internal/**"
            - "!${base-path}/internal/node/process/**"
            - "!${base-path}/internal/node/admin/**"
            - "!${base-path}/internal/node/doctor/**"
          deny:
            - {pkg: github.com/tollgate-pgw/tollgate/charging, desc: shared code holds no business rules}
            - {pkg: github.com/tollgate-pgw/tollgate/policy, desc: shared code holds no business rules}
            - {pkg: github.com/tollgate-pgw/tollgate/ebpf, desc: shared code holds no business rules}
        charging:
          files:
            - "${base-path}/charging/**"
          deny:
            - {pkg: github.com/tollgate-pgw/tollgate/ebpf, desc: only pgw joins them}
            - {pkg: github.com/tollgate-pgw/tollgate/policy, desc: only pgw joins them}
            - {pkg: github.com/tollgate-pgw/tollgate/internal/protocol/gtp, desc: only pgw joins them}
        policy:
          files:
            - "${base-path}/policy/**"
          deny:
            - {pkg: github.com/tollgate-pgw/tollgate/ebpf, desc: only pgw joins them}
            - {pkg: github.com/tollgate-pgw/tollgate/charging, desc: only pgw joins them}
            - {pkg: github.com/tollgate-pgw/tollgate/internal/protocol/gtp, desc: only pgw joins them}
        ebpf:
          files:
            - "${base-path}/ebpf/**"
          deny:
            - {pkg: github.com/tollgate-pgw/tollgate/charging, desc: only pgw joins them}
            - {pkg: github.com/tollgate-pgw/tollgate/policy, desc: only pgw joins them}
    gocognit:
      min-complexity: 40
  exclusions:
    presets: [std-error-handling]
formatters:
  enable: [gci, gofmt, golines]
  settings:
    gci:
      sections: [standard, default, localmodule]
    golines:
      max-len: 120
      tab-len: 4
      reformat-tags: false
      chain-split-dots: true
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
