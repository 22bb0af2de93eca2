package dra

import (
	"errors"
	"fmt"
	"slices"
	"testing"

	"github.com/tollgate-pgw/tollgate/internal/node/api"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

func TestASearchFindsTheSubscribersSessions(t *testing.T) {
	f := newFixture(t, "mode: redirect")
	addresses := slices.Concat(address("10.0.0.1"), address("2001:db8::/64"))
	f.expect(gxInitial("gx", user(imsi1), msisdn("15550001"), apn("ims"), addresses), atPCRF2)
	f.expect(gxInitial("other", user(imsi2)), atPCRF1)

	for _, search := range []string{imsi1, "15550001", "+15550001", "10.0.0.1", "2001:db8::5"} {
		page, err := f.agent.Bindings(t.Context(), search, "", 10)
		if err != nil || len(page.Items) != 1 {
			t.Fatalf("%s: %v, %v", search, page, err)
		}
		b := page.Items[0]
		got := fmt.Sprint([]string{b.Subscriber, b.PCRF, b.Application, b.Client, b.SessionID, b.APN}, b.Addresses)
		want := "[001010000000001 pcrf2.example.org Gx pcef.example.org gx ims] [10.0.0.1 2001:db8::/64]"
		if got != want {
			t.Errorf("%s: got %s, want %s", search, got, want)
		}
	}

	if page, err := f.agent.Bindings(t.Context(), "10.0.0.9", "", 10); err != nil || len(page.Items) > 0 {
		t.Errorf("an unknown address: %v, %v", page, err)
	}
	if _, err := f.agent.Bindings(t.Context(), "alice", "", 10); !errors.Is(err, ErrBadQuery) {
		t.Errorf("a name: %v", err)
	}
	if names := f.agent.Names(imsi2); !slices.Equal(names, []string{"other"}) {
		t.Errorf("the names are %q", names)
	}
}

// checkPaging binds five subscribers and lists them two to a page.
func checkPaging(f *fixture) {
	f.t.Helper()
	var want []string
	for i, redirect := range []string{atPCRF2, atPCRF1, atPCRF2, atPCRF1, atPCRF2} {
		imsi := fmt.Sprint("00101000000010", i)
		f.expect(gxInitial(imsi, user(mobile.IMSI(imsi))), redirect)
		want = append(want, imsi)
	}

	var got []string
	var page api.Page[api.Binding]
	for _, size := range []int{2, 2, 1} {
		var err error
		page, err = f.agent.Bindings(f.t.Context(), "", page.Next, 2)
		if err != nil || len(page.Items) != size {
			f.t.Fatalf("got %v and %v, want %d items", page, err, size)
		}
		for _, item := range page.Items {
			got = append(got, item.Subscriber)
		}
	}

	slices.Sort(got)
	if !slices.Equal(got, want) || page.Next != "" {
		f.t.Errorf("listed %v and then %q, want %v", got, page.Next, want)
	}
}

func TestPagesListEachSubscriberOnce(t *testing.T) { checkPaging(newFixture(t, "mode: redirect")) }
