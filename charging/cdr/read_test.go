package cdr

import (
	"bytes"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/tollgate-pgw/tollgate/charging/internal/pgwcdr"
	"github.com/tollgate-pgw/tollgate/internal/node/tabular"
)

func expectRows(t *testing.T, rows [][]string, want ...string) {
	t.Helper()
	var got []string
	for _, row := range rows[1:] {
		got = append(got, strings.Join(row, "|"))
	}
	if !slices.Equal(got, want) {
		t.Errorf("the rows are\n%s", strings.Join(got, "\n"))
	}
}

func TestARecordInBothFormatsIsSettledOnce(t *testing.T) {
	want := Total{
		partner:  "999070",
		roaming:  "inbound",
		records:  1,
		uplink:   5_000_000_000,
		downlink: 16,
		online:   5_000_000_007,
	}
	if got := must(Settle(samples)); !slices.Equal(got, []Total{want}) {
		t.Errorf("settled as %+v", got)
	}
}

func TestTotalsAreByPartnerAndDirection(t *testing.T) {
	containers := []pgwcdr.Container{{Uplink: 10, Downlink: 20, Online: true}, {Uplink: 1, Downlink: 2}}
	records := []*Record{
		{Roaming: "outbound", Home: "00101", ServingNetwork: "999070", Containers: containers},
		{Roaming: "inbound", Home: "999070", ServingNetwork: "00101", Containers: containers},
		{Roaming: "inbound", Home: "999070", ServingNetwork: "00101", Containers: containers},
		{Roaming: "home", Emergency: true, Containers: containers[1:]},
	}
	for i, r := range records {
		r.Version = pgwcdr.Version
		r.Sequence = uint32(i)
		r.APN = "internet"
		r.Characteristics = "0000"
	}
	var file bytes.Buffer
	must(0, WriteJSON(&file, records))
	dir := t.TempDir()
	must(0, os.WriteFile(filepath.Join(dir, "a.jsonl"), file.Bytes(), 0o600))
	must(0, os.WriteFile(filepath.Join(dir, "notes.txt"), []byte("no records"), 0o600))

	expectRows(t, TotalRows(must(Settle(dir))),
		"unknown|home|1|1|2|3|0|3|0",
		"999-070|inbound|2|22|44|66|60|0|0",
		"999-070|outbound|1|11|22|33|30|0|0",
	)
}

func TestADamagedFileIsNamedAndNotSettled(t *testing.T) {
	dir := t.TempDir()
	whole := must(os.ReadFile(filepath.Join(samples, "sample.jsonl")))
	must(0, os.WriteFile(filepath.Join(dir, "a.jsonl"), append(whole, "{"...), 0o600))

	totals, err := Settle(dir)
	if len(totals) != 0 || err == nil || !strings.Contains(err.Error(), "a.jsonl, record 2") {
		t.Errorf("settled as %+v, with the error %v", totals, err)
	}
	if _, err := Settle(filepath.Join(dir, "missing")); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("a directory that is not there gives %v", err)
	}
}

func TestEachContainerHasARow(t *testing.T) {
	emergency := sample()
	emergency.IMSI = ""
	emergency.Emergency = true
	emergency.Containers = nil

	expectRows(t, RecordRows([]*Record{sample(), emergency}),
		"1|2026-12-20T03:04:05Z|60|999070000000001|internet|10.45.0.1|inbound|volume limit|1|5000000000|7|online",
		"1|2026-12-20T03:04:05Z|60|999070000000001|internet|10.45.0.1|inbound|volume limit|2|0|9|offline",
		"1|2026-12-20T03:04:05Z|60|-|internet|10.45.0.1|inbound|volume limit|-|0|0|emergency",
	)
}

// FuzzFile checks that no file can crash the reader, or send control characters to a terminal.
func FuzzFile(f *testing.F) {
	f.Add(must(os.ReadFile(filepath.Join(samples, "sample.cdr"))))
	f.Add(must(os.ReadFile(filepath.Join(samples, "sample.jsonl"))))
	f.Fuzz(func(t *testing.T, file []byte) {
		records, _ := pgwcdr.DecodeFile(file)
		var shown strings.Builder
		err := tabular.Write(&shown, RecordRows(records))
		if err != nil || strings.ContainsAny(shown.String(), "\x1b\r\x00") {
			t.Fatalf("shown as %q: %v", shown.String(), err)
		}
	})
}
