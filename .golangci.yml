version: "2"
linters:
  default: standard
  enable: [depguard, errorlint, gocognit, gocritic, nilerr, revive, unconvert, unparam]
  settings:
    depguard:
      rules:
        # The layers, from the top: cmd, bench and process, admin and doctor, pgw, then charging, policy and ebpf, then plumbing.
        below-process:
          files:
            - "${base-path}/internal/**"
            - "!${base-path}/internal/bench/**"
            - "!${base-path}/internal/process/**"
            - "!$test"
          deny:
            - {pkg: github.com/tollgate-pgw/tollgate/internal/process, desc: only cmd is above it}
            - {pkg: github.com/tollgate-pgw/tollgate/internal/bench, desc: only cmd is above it}
        below-admin:
          files:
            - "${base-path}/internal/**"
            - "!${base-path}/internal/bench/**"
            - "!${base-path}/internal/process/**"
            - "!${base-path}/internal/admin/**"
            - "!${base-path}/internal/doctor/**"
          deny:
            - {pkg: github.com/tollgate-pgw/tollgate/internal/admin, desc: the roles know nothing of their tools}
            - {pkg: github.com/tollgate-pgw/tollgate/internal/doctor, desc: the roles know nothing of their tools}
        below-gateway:
          files:
            - "${base-path}/internal/**"
            - "!${base-path}/internal/bench/**"
            - "!${base-path}/internal/process/**"
            - "!${base-path}/internal/admin/**"
            - "!${base-path}/internal/doctor/**"
            - "!${base-path}/internal/pgw/**"
          deny:
            - {pkg: github.com/tollgate-pgw/tollgate/internal/pgw, desc: imports point one way}
        plumbing:
          files:
            - "${base-path}/internal/**"
            - "!${base-path}/internal/bench/**"
            - "!${base-path}/internal/process/**"
            - "!${base-path}/internal/admin/**"
            - "!${base-path}/internal/doctor/**"
            - "!${base-path}/internal/pgw/**"
            - "!${base-path}/internal/charging/**"
            - "!${base-path}/internal/policy/**"
            - "!${base-path}/internal/ebpf/**"
          deny:
            - {pkg: github.com/tollgate-pgw/tollgate/internal/charging, desc: plumbing holds no business rules}
            - {pkg: github.com/tollgate-pgw/tollgate/internal/policy, desc: plumbing holds no business rules}
            - {pkg: github.com/tollgate-pgw/tollgate/internal/ebpf, desc: plumbing holds no business rules}
        charging:
          files:
            - "${base-path}/internal/charging/**"
          deny:
            - {pkg: github.com/tollgate-pgw/tollgate/internal/ebpf, desc: only pgw joins them}
            - {pkg: github.com/tollgate-pgw/tollgate/internal/gtp, desc: only pgw joins them}
            - {pkg: github.com/tollgate-pgw/tollgate/internal/policy, desc: only pgw joins them}
        policy:
          files:
            - "${base-path}/internal/policy/**"
          deny:
            - {pkg: github.com/tollgate-pgw/tollgate/internal/ebpf, desc: only pgw joins them}
            - {pkg: github.com/tollgate-pgw/tollgate/internal/gtp, desc: only pgw joins them}
            - {pkg: github.com/tollgate-pgw/tollgate/internal/charging, desc: only pgw joins them}
        kernel:
          files:
            - "${base-path}/internal/ebpf/**"
          deny:
            - {pkg: github.com/tollgate-pgw/tollgate/internal/charging, desc: only pgw joins them}
            - {pkg: github.com/tollgate-pgw/tollgate/internal/policy, desc: only pgw joins them}
    gocognit:
      min-complexity: 40
  exclusions:
    presets: [std-error-handling]
formatters:
  enable: [gofmt]
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
