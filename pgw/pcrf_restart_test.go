package pgw

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
)

// gxRequests counts a session's Gx requests since the last CCR-I, and gives their Session-Id.
func (f *fixture) gxRequests(ue attached) (id diameter.SessionID, count uint32) {
	f.gateway.withSession(f.gateway.keyOfTEID(ue.control), func(s sessionStep) {
		id, count = s.Policy.Gx.ID, s.Policy.Gx.Next
		s.finishEvent()
	})
	return id, count
}

func TestOnlyTheSessionsOfARestartedPCRFAskIt(t *testing.T) {
	for name, reboots := range map[string]bool{"idle": false, "just restored": true} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				f := newFixture(t)
				ue := f.attachWith(newCreate(fixtureIMSI))
				if reboots {
					f.reboot()
				}

				f.gateway.ServerRestarted("another.example.org")
				f.gateway.ServerRestarted(f.config.Gateway.PCRF[0])
				f.pass(time.Second)
				f.gateway.ServerRestarted("another.example.org")
				f.pass(10 * time.Second)
				if _, count := f.gxRequests(ue); count != 2 {
					t.Errorf("it has sent %d requests", count)
				}
			})
		})
	}
}

func TestASessionThatARestartedPCRFHasLostIsOpenedAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t)
		ue := f.attachWith(newCreate(fixtureIMSI))
		lost, _ := f.gxRequests(ue)

		f.gateway.ServerRestarted(f.config.Gateway.PCRF[0])
		time.Sleep(time.Millisecond)
		f.gateway.machines.WakeDue()
		actions, err := f.Journal.Commit()
		f.check(err)
		for _, action := range actions {
			action()
		}
		if len(f.requests) != 1 || f.requests[0].AVPs().Uint32Or(avp.CCRequestType, 0) != uint32(diameter.Update) {
			t.Fatalf("the requests are %x", f.requests)
		}

		request := f.requests[0]
		f.requests = nil
		f.gateway.Answered(request, diameter.Begin(diameter.Header{}, 0).Result(diameter.UnknownSession).Message())
		f.pass(time.Second)
		if id, count := f.gxRequests(ue); id == lost || count != 1 || f.gateway.Count() != 1 {
			t.Errorf("it has sent %d requests on %s", count, id)
		}
	})
}
