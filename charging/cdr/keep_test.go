package cdr

import (
	"log/slog"
	"os"
	"path/filepath"
	"testing"

	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/state/shard"
	"github.com/tollgate-pgw/tollgate/internal/state/store"
)

// unconfirmed returns a record with 50 octets in doubt, and 500 octets and a minute that were refused.
func unconfirmed() *Record { return must(ReadFile("../../testdata/cdr-v2/sample.jsonl"))[0] }

func keep(spool *Spool, disk store.Store, record *Record) {
	var step shard.Step
	spool.Keep(&step, record)
	must(0, disk.Commit(step.Writes))
	for _, action := range step.Actions {
		action()
	}
}

func TestWithoutFormatsAKeptRecordWaitsForADirectory(t *testing.T) {
	obstacle := filepath.Join(t.TempDir(), "state")
	must(0, os.WriteFile(obstacle, nil, 0o600))
	settings := config.Records{Directory: filepath.Join(obstacle, "cdr"), FileRecords: 10}
	disk := new(store.Memory)

	spool := must(OpenSpool(settings, disk, slog.Default()))
	must(0, spool.Flush())
	keep(spool, disk, sample())
	if spool.Flush() == nil {
		t.Fatal("a file was written where no directory can be")
	}

	must(0, os.Remove(obstacle))
	must(0, must(OpenSpool(settings, disk, slog.Default())).Flush())
	if files := filesIn(settings.Directory, jsonExtension); len(files) != 1 {
		t.Errorf("there are the files %v", files)
	}
}

func TestTheProxySharesAStoreAndADirectoryWithTheGateway(t *testing.T) {
	settings := config.Records{Formats: []string{"ber", "json"}, Directory: t.TempDir(), FileRecords: 10}
	disk := new(store.Memory)
	shared := config.ProxyRecords{Formats: settings.Formats, Directory: settings.Directory, FileRecords: 10}
	proxy := must(OpenProxySpool(&config.Config{ProxyOCS: &config.ProxyOCS{Records: shared}}, disk, slog.Default()))

	const token = "0123456789abcdef"
	must(0, proxy.writeHidden([]*Record{sample()}, 1, 0, token))
	gateway := must(OpenSpool(settings, disk, slog.Default()))
	if hidden := filesIn(settings.Directory, ".part"); len(hidden) != 2 {
		t.Fatalf("of the files that the proxy is writing, %v are left", hidden)
	}

	for _, spool := range []*Spool{gateway, proxy} {
		keep(spool, disk, sample())
		must(0, spool.Flush())
	}
	expectRows(t, TotalRows(must(Settle(settings.Directory))),
		"999-070|inbound|1|5000000000|16|5000000016|5000000007|0|0",
		"999-070|proxy|1|5000000000|16|5000000016|5000000007|0|0",
	)
}

func TestDoubtIsShownAndSettledApart(t *testing.T) {
	const common = "1|2027-01-15T08:00:00Z|0|001010000000001|internet|10.45.0.1|outbound|unconfirmed usage|"
	expectRows(t, RecordRows([]*Record{unconfirmed()}), common+"2|20|30|in doubt", common+"3|0|500|offline (60 s)")
	expectRows(t, TotalRows(must(Settle("../../testdata/cdr-v2"))), "999-070|proxy|1|20|530|550|0|0|50")
}
