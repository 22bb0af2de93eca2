package pgwcdr

import (
	"bytes"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// encodeFiles returns the records in each format, by the name of that format's sample.
func encodeFiles(records ...*Record) map[string][]byte {
	return map[string][]byte{
		"sample.cdr":   must(EncodeBERFile(records, 1, ClosedByTime)),
		"sample.jsonl": must(EncodeJSONFile(records)),
	}
}

func TestFilesOfFormat1ReadAndAreWhatIsWritten(t *testing.T) {
	for name, content := range encodeFiles(sample()) {
		stored := must(os.ReadFile(filepath.Join("../../../testdata/cdr-v1", name)))
		if got := must(DecodeFile(stored)); !reflect.DeepEqual(got, []*Record{sample()}) {
			t.Errorf("%s reads as %+v", name, got[0])
		}
		if !bytes.Equal(stored, content) {
			t.Errorf("%s would now be written otherwise", name)
		}
		if _, err := DecodeFile(content[:len(content)-2]); err == nil {
			t.Errorf("%s was read although it was cut short", name)
		}
	}
}

func TestReadingStopsAtARecordOfAnotherFormat(t *testing.T) {
	future := sample()
	future.Version = 3
	for name, content := range encodeFiles(sample(), future, sample()) {
		records, err := DecodeFile(content)
		if len(records) != 1 || err == nil || !strings.Contains(err.Error(), "it has format 3") {
			t.Errorf("%s: %d records, and %v", name, len(records), err)
		}
	}
}

func TestAFileMustHoldTheRecordsThatItsHeaderCounts(t *testing.T) {
	const lastOctetOfCount = 21 // TS 32.297, 6.1.1
	file := must(EncodeBERFile([]*Record{sample()}, 1, ClosedNormally))
	file[lastOctetOfCount] = 2

	if _, err := DecodeFile(file); err == nil || err.Error() != "the header promises 2 whole records" {
		t.Errorf("the error is %v", err)
	}
}

func TestVolumeAddsUpTheContainers(t *testing.T) {
	if got := sample().Volume(); got != (mobile.Volume{Up: 5_000_000_000, Down: 16}) {
		t.Errorf("the volume is %+v", got)
	}
}
