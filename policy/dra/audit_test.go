package dra

import (
	"testing"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/state/store"
)

const auditedKeys = "mode: redirect, audit: 10s, lifetime: 35s"

// answerAudit answers the one audit that the agent has sent since the last call.
func (f *fixture) answerAudit(result diameter.Result) {
	f.t.Helper()
	if len(f.audits) != 1 {
		f.t.Fatalf("there were %d audits", len(f.audits))
	}
	rar := f.audits[0]
	f.audits = nil
	if rar.Header().Command != diameter.ReAuth || rar.AVPs().Host(avp.DestinationHost) != pcefHost {
		f.t.Fatalf("the audit is not a RAR for the client: %x", rar)
	}

	f.agent.Answered(rar, answerTo(rar, pcefHost, result))
	f.settle(10 * time.Millisecond)
}

func TestTheAuditDropsOnlyASessionThatItsClientDenies(t *testing.T) {
	f := newFixture(t, auditedKeys)
	f.expect(gxInitial("s", user(imsi1)), atPCRF2)
	f.settle(9 * time.Second)
	if len(f.audits) > 0 {
		t.Fatal("the audit came early")
	}
	f.settle(2 * time.Second)

	// These outlast the lifetime together.
	for _, result := range []diameter.Result{diameter.Success, diameter.UnableToComply, diameter.Success} {
		f.answerAudit(result)
		f.settle(11 * time.Second)
		f.expectBindings(1)
	}
	f.answerAudit(diameter.UnknownSession)
	f.expectBindings(0)
}

func TestASessionThatIsNotSeenForItsLifetimeIsDropped(t *testing.T) {
	f := newFixture(t, auditedKeys)
	f.expect(gxInitial("s", user(imsi1)), atPCRF2)
	f.settle(11 * time.Second)
	f.answerAudit(diameter.UnableToDeliver) // which is not the client's word

	f.settle(23 * time.Second)
	f.expectBindings(1)
	f.settle(2 * time.Second)
	f.expectBindings(0)
	if left := f.Keys(store.Bindings); left != 0 {
		t.Errorf("%d records are left", left)
	}
}
