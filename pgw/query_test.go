package pgw

import (
	"errors"
	"fmt"
	"slices"
	"testing"
	"testing/synctest"

	"github.com/tollgate-pgw/tollgate/internal/node/api"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

func nthIMSI(n int) mobile.IMSI { return mobile.IMSI(fmt.Sprintf("001010000000%03d", n)) }

func idsOf(page api.Page[api.Summary]) (ids []string) {
	for _, item := range page.Items {
		ids = append(ids, item.ID)
	}
	return ids
}

func TestASessionIsFoundByEachOfItsNames(t *testing.T) {
	f := newFixture(t)
	f.attachWith(newCreate(nthIMSI(1)))
	wanted := f.attachWith(newCreate(nthIMSI(2)))

	for _, search := range []string{"001010000000002", "+1 555-0002", " 10.45.0.2 ", wanted.id} {
		page, err := f.gateway.Sessions(search, "", 10)
		if err != nil || !slices.Equal(idsOf(page), []string{wanted.id}) {
			t.Errorf("%q finds %v (%v)", search, idsOf(page), err)
		}
	}
	for _, search := range []string{"001010000000003", "10.45.0.3"} {
		if page, err := f.gateway.Sessions(search, "", 10); err != nil || len(page.Items) > 0 {
			t.Errorf("%q finds %v (%v)", search, idsOf(page), err)
		}
	}

	if _, err := f.gateway.Sessions("alice", "", 10); !errors.Is(err, errBadQuery) {
		t.Errorf("a name: %v", err)
	}
	if _, err := f.gateway.Sessions("", "page 2", 10); !errors.Is(err, errBadAfter) {
		t.Errorf("a made-up cursor: %v", err)
	}
}

func TestPagesListEverySessionOnce(t *testing.T) {
	f := newFixture(t)
	var want []string
	for n := range 100 { // more than there are shards
		want = append(want, f.attachWith(newCreate(nthIMSI(n))).id)
	}

	var got []string
	var sizes []int
	for after := ""; after != "" || len(sizes) == 0; {
		page, err := f.gateway.Sessions("", after, 25)
		f.check(err)
		got = append(got, idsOf(page)...)
		sizes = append(sizes, len(page.Items))
		after = page.Next
	}

	slices.Sort(got)
	slices.Sort(want)
	if !slices.Equal(got, want) || !slices.Equal(sizes, []int{25, 25, 25, 25}) {
		t.Errorf("pages of %v listed %v, want %v", sizes, got, want)
	}
}

func TestASessionsViewHasItsTrafficRulesAndMessages(t *testing.T) {
	f := newFixture(t)
	ue := f.attachWith(newCreate(fixtureIMSI))
	f.uplink(ue, 700)

	v, found := f.gateway.Session(ue.id)
	got := fmt.Sprintf("%s %s %s %s %s %d", v.IMSI, v.Address, v.State, v.Roaming, v.ServingNode, uint64(v.Up))
	if want := "001010000000001 10.45.0.1 active home 192.0.2.2 700"; !found || got != want {
		t.Errorf("got %q, want %q", got, want)
	}
	if len(v.Bearers) != 1 || v.Bearers[0].EBI != 5 || v.Bearers[0].TEID != ue.user {
		t.Errorf("the bearers are %+v", v.Bearers)
	}
	if len(v.Rules) != 1 || v.Rules[0].Name != "internet" || v.Rules[0].Gate != "open" || v.Rules[0].QCI != 9 {
		t.Errorf("the rules are %+v", v.Rules)
	}

	var steps []string
	for _, m := range v.Messages {
		steps = append(steps, m.From+">"+m.To)
	}
	want := []string{"S-GW>PGW", "PGW>PCRF", "PCRF>PGW", "PGW>OCS", "OCS>PGW", "PGW>S-GW"}
	if !slices.Equal(steps, want) {
		t.Fatalf("the ladder is %v, want %v", steps, want)
	}
	if apn := diameter.Message(v.Messages[1].Diameter).AVPs().Text(avp.CalledStationID); apn != "internet" {
		t.Errorf("the CCR-I names the APN %q", apn)
	}
	if !slices.Equal(v.Messages[4].Diameter, f.answers[diameter.Gy]) || v.Messages[5].Diameter != nil {
		t.Error("the CCA-I should have its octets, and the GTP response none")
	}
}

func TestAnOperatorEndsASession(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t)
		ue := f.attachWith(newCreate(fixtureIMSI))

		var ended api.Summary
		f.await(func() { ended, _ = f.gateway.End(ue.id) })
		if ended.IMSI != fixtureIMSI || f.response.Type != gtp.DeleteBearerRequest {
			t.Errorf("it ended %+v, and the S-GW got %+v", ended, f.response.Header)
		}
		if v, _ := f.gateway.Session(ue.id); v.State != "releasing" {
			t.Errorf("it is %q", v.State)
		}
		if _, found := f.gateway.End("s1"); found {
			t.Error("a malformed id was found")
		}
	})
}
