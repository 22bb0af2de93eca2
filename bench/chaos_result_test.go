package bench

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/tollgate-pgw/tollgate/charging/cdr"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// uplinkUsage is that of a subscriber who has sent nine octets.
func uplinkUsage(billed, online, inDoubt mobile.Octets) usage {
	return usage{
		delivered: mobile.Volume{Up: 9},
		billed:    mobile.Volume{Up: billed},
		recorded:  mobile.Volume{Up: online + inDoubt},
		online:    mobile.Volume{Up: online},
		inDoubt:   mobile.Volume{Up: inDoubt},
	}
}

func TestChaosJudgesEachSubscribersBill(t *testing.T) {
	for name, test := range map[string]struct {
		subscribers []usage
		want        string
	}{
		"exact":               {[]usage{uplinkUsage(9, 9, 0)}, "<nil>"},
		"in doubt and billed": {[]usage{uplinkUsage(9, 6, 3)}, "<nil>"},
		"in doubt, unbilled":  {[]usage{uplinkUsage(6, 6, 3)}, "<nil>"},
		"lost":                {[]usage{uplinkUsage(5, 5, 3)}, "neither billed nor in doubt"},
		"marked, not billed":  {[]usage{uplinkUsage(6, 7, 3)}, "mark more as charged online"},
		"recorded twice":      {[]usage{uplinkUsage(9, 9, 3)}, "do not agree"},
		"one pays for another": {
			[]usage{uplinkUsage(12, 9, 0), uplinkUsage(6, 6, 3)}, "billed for more than was delivered",
		},
	} {
		r := ChaosResult{DebitsCopies: true}
		for _, u := range test.subscribers {
			r.add(u)
		}
		if got := fmt.Sprint(r.Err()); !strings.Contains(got, test.want) {
			t.Errorf("%s: got %q, want %q", name, got, test.want)
		}
	}
}

func TestChaosCountsUsageInTheProxysRecordsOnce(t *testing.T) {
	u := usage{delivered: mobile.Volume{Up: 9}, billed: mobile.Volume{Up: 6}}
	for _, line := range []string{
		`{"containers": [{"uplink": 9, "charged_online": true}]}`,
		`{"proxy": true, "containers": [{"uplink": 3, "in_doubt": true}]}`,
	} {
		record := new(cdr.Record)
		if err := json.Unmarshal([]byte(line), record); err != nil {
			t.Fatal(err)
		}
		u.addRecord(record)
	}
	r := ChaosResult{DebitsCopies: true}
	r.add(u)
	if r.Err() != nil || r.Recorded != 9 || r.Online != 6 || r.InDoubt != 3 {
		t.Errorf("%+v: %v", r, r.Err())
	}
}

func TestChaosAllowsNoDoubtIfDuplicatesAreDetected(t *testing.T) {
	var r ChaosResult
	r.add(uplinkUsage(9, 6, 3))
	if r.Err() == nil {
		t.Errorf("%+v passes", r)
	}
}
