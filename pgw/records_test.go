package pgw

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/tollgate-pgw/tollgate/charging/cdr"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// newRecordingFixture has a directory for its CDRs.
func newRecordingFixture(t *testing.T) *fixture {
	records := fmt.Sprintf("formats: [json], directory: %q", t.TempDir())
	return newFixture(t, "formats: []", records)
}

// expectContainers checks each container's roaming status, octets and marks.
func (f *fixture) expectContainers(want ...string) {
	f.t.Helper()
	f.check(f.gateway.spool.Flush())

	var got []string
	f.check(cdr.ReadDir(f.config.Gateway.Records.Directory, func(r *cdr.Record) {
		for _, c := range r.Containers {
			got = append(got, strings.TrimSpace(fmt.Sprintf("%s %d %s", r.Roaming, c.Uplink+c.Downlink, c.Marks())))
		}
	}))
	if !slices.Equal(got, want) {
		f.t.Errorf("the containers are %q, want %q", got, want)
	}
}

func (f *fixture) goAbroad(ue attached) {
	modify := gtp.Begin(gtp.Header{Type: gtp.ModifyBearerRequest, TEID: ue.control})
	f.request(modify.Access(mobile.Access{Network: "999070"}).Bytes())
}

func deleteSessionRequest(ue attached) []byte {
	return gtp.Begin(gtp.Header{Type: gtp.DeleteSessionRequest, TEID: ue.control}).Bytes()
}

func TestTrafficIsRecordedFromWhenTheSubscriberGoesAbroad(t *testing.T) {
	for online, want := range []string{
		0: "outbound 700", // at home, its rule has no bucket
		1: "outbound 700 online",
	} {
		f := newRecordingFixture(t)
		answer := diameter.Begin(diameter.Header{}, 0).Raw(f.answers[diameter.Gx].AVPs())
		f.answers[diameter.Gx] = answer.Uint32(avp.Online, uint32(online)).Message()

		ue := f.attachWith(newCreate(fixtureIMSI))
		f.uplink(ue, 500)
		f.goAbroad(ue)
		f.uplink(ue, 700)
		f.request(deleteSessionRequest(ue))
		f.expectContainers(want)
	}
}

func TestRefusedUsageIsRecordedCountedAndStillExplainedAfterARestart(t *testing.T) {
	f := newRecordingFixture(t)
	ue := f.attachWith(newCreate(fixtureIMSI))
	f.uplink(ue, 500)
	f.goAbroad(ue)
	f.uplink(ue, 700)

	refusal := diameter.Begin(diameter.Header{Command: diameter.CreditControl, Application: diameter.Gy}, 0)
	f.answers[diameter.Gy] = refusal.Result(diameter.RatingFailed).Message()
	f.request(deleteSessionRequest(ue))
	metrics := gather(f)
	if metrics["refused_octets_total"] != 1200 || metrics["unsettled_sessions"] != 0 {
		t.Errorf("the metrics are %v", metrics)
	}

	f.reboot()
	f.expectContainers("outbound 500", "outbound 700") // the first, from before it was recorded, stands alone
	x := f.gateway.Explain(fixtureIMSI, nil)
	isSaid := strings.Contains(strings.Join(x.Findings, " "), "1200 octets of rating group 1 were refused")
	if len(x.Unconfirmed) != 1 || x.Unconfirmed[0].Octets != 1200 || !isSaid {
		t.Errorf("it is explained as %+v", x)
	}
}
