package pgwcdr

import (
	"bytes"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"testing"
	"time"

	"github.com/tollgate-pgw/tollgate/charging/internal/gy"
	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

const settledAt mobile.Time = 1_800_000_000_000

var (
	node = &config.Config{Node: config.Node{Host: "pgw.example", PLMNs: []mobile.PLMN{"00101"}}}

	settled = []gy.SettledUsage{
		{Key: gy.Key{Group: 1}, Usage: gy.Usage{Volume: mobile.Volume{Up: 1}}, Fate: gy.Confirmed},
		{Key: gy.Key{Group: 2}, Usage: gy.Usage{Volume: mobile.Volume{Up: 20, Down: 30}}, Fate: gy.InDoubt},
		{
			Key:   gy.Key{Group: 3, Service: 4, PerService: true},
			Usage: gy.Usage{Time: time.Minute, Undirected: 500},
			Fate:  gy.Refused,
		},
	}
)

// unconfirmedSample is the record in testdata/cdr-v2.
func unconfirmedSample() *Record {
	body := new(diameter.Builder)
	gy.AppendParameters(body, &mobile.Connection{
		IMSI:            "001010000000001",
		MSISDN:          "15550100",
		APN:             "internet",
		ChargingID:      7,
		Characteristics: "0A00",
		Address:         netip.MustParseAddr("10.45.0.1"),
		Prefix:          netip.MustParsePrefix("2001:db8:1::/64"),
		Gateway:         netip.MustParseAddr("192.0.2.1"),
		Access:          mobile.Access{RAT: mobile.EUTRAN, Network: "999070", Node: netip.MustParseAddr("192.0.2.2")},
	})
	r := FromRequest(node, settledAt, body.AVPs(), settled)
	r.Sequence = 1
	r.ForProxy()
	return r
}

func TestFilesOfFormat2ReadAndAreWhatIsWritten(t *testing.T) {
	for name, content := range encodeFiles(unconfirmedSample()) {
		stored := must(os.ReadFile(filepath.Join("../../../testdata/cdr-v2", name)))
		if got := must(DecodeFile(stored)); !reflect.DeepEqual(got, []*Record{unconfirmedSample()}) {
			t.Errorf("%s reads as %+v", name, got[0])
		}
		if !bytes.Equal(stored, content) {
			t.Errorf("%s would now be written otherwise", name)
		}
	}
}

func TestWiresharkReadsUnconfirmedUsage(t *testing.T) {
	wiresharkShows(t, unconfirmedSample(), "managementIntervention (20)", "timeUsage: 60", "nodeID: pgw-proxy")
}

func TestConfirmedUsageMakesNoRecord(t *testing.T) {
	if r := FromRequest(node, settledAt, nil, settled[:1]); r != nil {
		t.Errorf("got %+v", r)
	}
}

func TestAnyRequestMakesARecordThatReadsBack(t *testing.T) {
	garbled := new(diameter.Builder)
	garbled.Group(avp.ServiceInformation, func() {
		garbled.Group(avp.PSInformation, func() {
			for _, d := range []*avp.Definition{
				avp.CalledStationID, avp.ChargingCharacteristics, avp.SGSNMCCMNC, avp.PDPAddress, avp.GGSNAddress,
			} {
				garbled.Text(d, "\xff\x1b[2J")
			}
		})
	})

	for _, body := range []diameter.AVPs{nil, garbled.AVPs()} {
		r := FromRequest(node, settledAt, body, settled)
		for name, content := range encodeFiles(r) {
			if got := must(DecodeFile(content)); !reflect.DeepEqual(got, []*Record{r}) {
				t.Errorf("%s reads as %+v, not %+v", name, got[0], r)
			}
		}
	}
}
