package cdr

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"io"
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/node/tabular"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/state/shard"
	"github.com/tollgate-pgw/tollgate/internal/state/store"
	"github.com/tollgate-pgw/tollgate/internal/testkit/tshark"
)

func must[Value any](value Value, err error) Value {
	if err != nil {
		panic(err)
	}
	return value
}

func sample() *Record {
	r := Describe(&mobile.Connection{
		IMSI: "999070000000001", MSISDN: "15550100", MEI: "0012345678901201", APN: "internet", ChargingID: 4_000_000_000, Characteristics: "0A00",
		Address: netip.MustParseAddr("10.45.0.1"), Gateway: netip.MustParseAddr("192.0.2.1"), Home: "999070", Roaming: mobile.Inbound,
		Access: mobile.Access{RAT: mobile.EUTRAN, Network: "00101", Node: netip.MustParseAddr("192.0.2.2")},
	}, "pgw.example")
	r.Sequence, r.Partial, r.Online, r.Opened, r.Seconds, r.Cause = 1, 2, true, time.Date(2026, 12, 20, 3, 4, 5, 0, time.UTC), 60, VolumeLimit
	r.Containers = []Container{
		{RatingGroup: 1, Uplink: 5_000_000_000, Downlink: 7, Online: true, Closed: r.closed(), Conditions: RecordClosure | QoSChange, Location: []byte("\x08\x00\xf1\x10\x00\x01")},
		{RatingGroup: 2, Service: new(uint32(0)), Downlink: 9, Closed: r.closed(), Conditions: LocationChange},
	}
	return r
}

func TestWiresharkReadsTheBER(t *testing.T) {
	wiresharkShows(t, sample(), samplesFields...)
	dual := sample()
	dual.Prefix, dual.ServingNode, dual.Interface = netip.MustParsePrefix("2001:db8:1::/64"), netip.MustParseAddr("2001:db8::2"), mobile.S2b
	wiresharkShows(t, dual, "iPBinV6Address: 2001:db8:1::", "iPBinV6Address: 2001:db8::2", "servedPDPPDNAddressExt", "iPBinV4Address: 10.45.0.1", "ePDG (3)")
	if read := must(parseBER(must(dual.BER()))); !reflect.DeepEqual(read, dual) {
		t.Errorf("a record with both families reads as %+v", read)
	}
}

var samplesFields = []string{
	"recordType: pGWRecord (85)", "IMSI: 999070000000001", "iPBinV4Address: 192.0.2.2", "chargingID: 4000000000", "accessPointNameNI: internet",
	"iPBinV4Address: 10.45.0.1", "26-12-20 3:4:5 +0:0", "duration: 60", "causeForRecClosing: volumeLimit (16)", "recordSequenceNumber: 2", "nodeID: pgw",
	"localSequenceNumber: 1", "15550100", "chargingCharacteristics: 0a00", "ratingGroup: 2", "datavolumeFBCDownlink: 9", "serviceIdentifier: 0",
	"qoSChange: True", "recordClosure: True", "userLocationChange: True", "pSFreeFormatData: " + hex.EncodeToString([]byte(OnlineMark)), "gTPSGW (2)",
}

func wiresharkShows(t *testing.T, r *Record, fields ...string) {
	t.Helper()
	// It takes records only inside a GTP' Data Record Transfer Request.
	ber := must(r.BER())
	records := append(binary.BigEndian.AppendUint16([]byte{1, 1, 0x19, 16}, uint16(len(ber))), ber...)
	body := append(binary.BigEndian.AppendUint16([]byte{126, 1, 252}, uint16(len(records))), records...)
	var capture tshark.Capture
	capture.Add("gtpprime", append(append(binary.BigEndian.AppendUint16([]byte{0x4e, 240}, uint16(len(body))), 0, 1), body...))
	if err := capture.Faults(); err != nil {
		t.Fatal(err)
	}
	text := must(capture.Read("-V"))
	for _, want := range fields {
		if !strings.Contains(text, want) {
			t.Errorf("Wireshark does not show %q", want)
		}
	}
	if t.Failed() {
		t.Log(text)
	}
}

func TestFilesOfFormat1ReadAndAreWhatIsWritten(t *testing.T) {
	for name, content := range map[string][]byte{"sample.cdr": must(berFile([]*Record{sample()}, 1, closedByTime)), "sample.jsonl": must(jsonFile([]*Record{sample()}))} {
		path := filepath.Join("../../testdata/cdr-v1", name)
		if got := must(ReadFile(path)); !reflect.DeepEqual(got, []*Record{sample()}) {
			t.Errorf("%s reads as %+v", name, got[0])
		}
		if !bytes.Equal(must(os.ReadFile(path)), content) {
			t.Errorf("%s would now be written otherwise", name)
		}
		if _, err := parseFile(content[:len(content)-2]); err == nil {
			t.Errorf("%s was read although it was cut short", name)
		}
	}
	if got := must(Settle("../../testdata/cdr-v1")); !slices.Equal(got, []Total{{"999070", "inbound", 1, 5_000_000_000, 16, 5_000_000_007, 0}}) {
		t.Errorf("settled as %+v", got)
	}
}

// mortalStore stands for a crash just before a commit or just after it.
type mortalStore struct {
	store.Memory
	before, after bool
}

func (s *mortalStore) Commit(writes []store.Write) error {
	if !s.before {
		must(0, s.Memory.Commit(writes))
	}
	if s.before || s.after {
		return io.ErrClosedPipe
	}
	return nil
}

func TestSequenceNumbersSurviveCrashes(t *testing.T) {
	settings := config.Records{Formats: []string{"ber", "json"}, Directory: t.TempDir(), FileRecords: 2}
	disk, added := new(mortalStore), uint32(0)
	for _, crash := range []string{"before", "after", "after", "before", "before", "", ""} {
		spool := must(OpenSpool(settings, disk, slog.Default()))
		var step shard.Step
		for range 3 {
			added++
			record := sample()
			record.ChargingID = added
			spool.Add(&step, record)
		}
		must(0, disk.Memory.Commit(step.Writes))
		for _, action := range step.Actions {
			action()
		}
		disk.before, disk.after = crash == "before", crash == "after"
		if err := spool.Flush(); (err != nil) != (crash != "") {
			t.Fatalf("crash %q: %v", crash, err)
		}
	}
	for _, pattern := range []string{"*.cdr", "*.jsonl"} {
		next := uint32(1)
		for _, path := range must(filepath.Glob(filepath.Join(settings.Directory, pattern))) {
			for _, record := range must(ReadFile(path)) {
				if record.Sequence != next || record.ChargingID != next {
					t.Fatalf("%s has record %d as number %d, where %d belongs", path, record.ChargingID, record.Sequence, next)
				}
				next++
			}
		}
		if next != added+1 {
			t.Errorf("%s: %d of %d records", pattern, next-1, added)
		}
	}
}

func FuzzFile(f *testing.F) {
	f.Add(must(berFile([]*Record{sample()}, 1, 0)))
	f.Add(must(jsonFile([]*Record{sample()})))
	f.Fuzz(func(t *testing.T, file []byte) {
		records, _ := parseFile(file)
		var shown strings.Builder
		if err := tabular.Write(&shown, RecordRows(records)); err != nil || strings.ContainsAny(shown.String(), "\x1b\r\x00") {
			t.Fatalf("shown as %q: %v", shown.String(), err)
		}
	})
}
