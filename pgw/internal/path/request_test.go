package path

import (
	"slices"
	"testing"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/state/store"
)

var timers = &config.GTP{Timeout: 2 * time.Second, Retries: 3}

func newRequest() *Request[string] {
	header := gtp.Header{Type: gtp.UpdateBearerRequest, Sequence: 9}
	return &Request[string]{Type: header.Type, Sequence: header.Sequence, Message: gtp.Begin(header).Bytes()}
}

// transmitAll returns the times of a request's transmissions, and when it is given up.
func transmitAll(r *Request[string], from mobile.Time) (sent []mobile.Time, givenUp mobile.Time) {
	for now := from; ; now++ {
		if !r.IsDue(now) {
			continue
		}
		if r.IsExhausted(timers) {
			return sent, now
		}
		r.Transmit(now, timers, 1)
		sent = append(sent, now)
	}
}

func TestARequestIsRetransmittedEachT3UpToN3Times(t *testing.T) {
	sent, givenUp := transmitAll(newRequest(), 1000)
	if want := []mobile.Time{1000, 3000, 5000, 7000}; !slices.Equal(sent, want) || givenUp != 9000 {
		t.Errorf("it was sent at %v, and given up at %d", sent, givenUp)
	}
}

func TestARestoredRequestIsSentOnceMore(t *testing.T) {
	spent := newRequest()
	transmitAll(spent, 1000)

	restored := new(Request[string])
	if err := store.Decode(store.Encode(spent), nil, restored); err != nil {
		t.Fatal(err)
	}
	sent, givenUp := transmitAll(restored, 20000)
	if !slices.Equal(sent, []mobile.Time{20000}) || givenUp != 22000 {
		t.Errorf("it was sent at %v, and given up at %d", sent, givenUp)
	}
}

func TestEachTransmissionGoesToThePresentTEID(t *testing.T) {
	r := newRequest()
	datagrams := [][]byte{r.Transmit(1000, timers, 100), r.Transmit(3000, timers, 200)}

	for i, teid := range []mobile.TEID{100, 200} {
		m, err := gtp.Parse(datagrams[i])
		want := gtp.Header{Type: gtp.UpdateBearerRequest, TEID: teid, Sequence: 9}
		if err != nil || m.Header != want {
			t.Errorf("transmission %d is %+v (%v)", i, m.Header, err)
		}
	}
	if r.Deadline() != 5000 {
		t.Errorf("its deadline is %d", r.Deadline())
	}
}

func TestAResponseMustHaveTheRequestsSequenceNumberAndItsKind(t *testing.T) {
	response := gtp.Header{Type: gtp.UpdateBearerResponse, Sequence: 9}
	tests := map[gtp.Header]bool{
		response: true,
		{Type: gtp.UpdateBearerResponse, Sequence: 8}: false,
		{Type: gtp.DeleteBearerResponse, Sequence: 9}: false,
	}
	for header, want := range tests {
		if newRequest().IsAnsweredBy(header) != want {
			t.Errorf("%+v: want %v", header, want)
		}
	}

	var none *Request[string]
	if none.IsAnsweredBy(response) || none.IsDue(1) || none.Deadline() != 0 {
		t.Error("no request behaves like one")
	}
}

func TestASequenceNumberLeavesTheCommandBitClear(t *testing.T) {
	s5 := SequenceFrom(0xffffffff, mobile.S5)
	gn := SequenceFrom(0xffffffff, mobile.Gn)
	if s5 != 0x7fffff || gn != 0xffff {
		t.Errorf("got %x on S5 and %x on Gn", s5, gn)
	}
}
