version: "2"
linters:
  default: standard
  enable: [depguard, errorlint, gocognit, gocritic, nilerr, revive, unconvert, unparam]
  settings:
    depguard:
      rules:
        plumbing:
          files: ["${base-path}/internal/**"]
          deny:
            - {pkg: github.com/tollgate-pgw/tollgate/charging, desc: internal holds no business rules}
            - {pkg: github.com/tollgate-pgw/tollgate/policy, desc: internal holds no business rules}
            - {pkg: github.com/tollgate-pgw/tollgate/ebpf, desc: imports point one way}
        rules:
          files: ["${base-path}/charging/**", "${base-path}/policy/**"]
          deny:
            - {pkg: github.com/tollgate-pgw/tollgate/ebpf, desc: charging and policy know nothing of BPF}
            - {pkg: github.com/tollgate-pgw/tollgate/internal/gtp, desc: charging and policy know nothing of GTP}
    gocognit:
      min-complexity: 40
  exclusions:
    presets: [std-error-handling]
formatters:
  enable: [gofmt]
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
