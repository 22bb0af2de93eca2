package pgw

import (
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// The Event-Triggers of TS 29.212, 5.3.7.
const (
	userLocationChange = 13
	noEventTriggers    = 14
	ecgiChange         = 27
)

const noAction = -1

// answerGxWith has the PCRF add AVPs to its usual answer.
func (f *fixture) answerGxWith(more func(*diameter.Builder)) {
	b := diameter.Begin(diameter.Header{}, 0).Raw(gxAnswer(f.config).AVPs())
	more(b)
	f.answers[diameter.Gx] = b.Message()
}

// pull has a session send a CCR-U.
func (f *fixture) pull(ue attached) {
	f.gateway.withSession(f.gateway.keyOfTEID(ue.control), func(s sessionStep) {
		s.Policy.Audit()
		s.advance()
	})
	f.run()
}

// arm has the PCRF set a session's Event-Trigger.
func (f *fixture) arm(ue attached, trigger uint32) {
	f.answerGxWith(func(b *diameter.Builder) { b.Uint32(avp.EventTrigger, trigger) })
	f.pull(ue)
}

func (f *fixture) attachReporting() attached {
	create := newCreate(fixtureIMSI)
	create.ReportsChanges = true
	return f.attachWith(create)
}

// expectAction checks the last message that the gateway has sent, and its Change Reporting Action.
func (f *fixture) expectAction(kind gtp.Type, want int) {
	f.t.Helper()
	got := noAction
	if action, given := f.response.IEs.Octet(gtp.ReportingAction); given {
		got = int(action)
	}
	if f.response.Type != kind || got != want {
		f.t.Fatalf("message %d has action %d, want message %d with %d", f.response.Type, got, kind, want)
	}
}

// answerRequest has the S-GW answer the gateway's last message.
func (f *fixture) answerRequest(ue attached, cause gtp.Cause) {
	header := gtp.Header{Type: f.response.Type + 1, TEID: ue.control, Sequence: f.response.Sequence}
	f.response = gtp.Message{}
	f.gateway.receiveControl(fixtureSGW, gtp.Begin(header).Cause(cause).Bytes())
	f.run()
}

func modification(ue attached) *gtp.Builder {
	return gtp.Begin(gtp.Header{Type: gtp.ModifyBearerRequest, TEID: ue.control})
}

func TestReportingFollowsThePCRFsTriggersAcrossARestart(t *testing.T) {
	f := newFixture(t)
	ue := f.attachReporting()
	f.expectAction(gtp.CreateSessionResponse, noAction)

	f.reboot()
	f.arm(ue, ecgiChange)
	f.expectAction(gtp.UpdateBearerRequest, 4)
	f.answerRequest(ue, gtp.Accepted)

	f.reboot()
	f.arm(ue, ecgiChange)
	f.expectAction(0, noAction)
	f.arm(ue, noEventTriggers)
	f.expectAction(gtp.UpdateBearerRequest, 0)
}

func TestTheOCSsTriggerStartsReporting(t *testing.T) {
	const changeOfTAC = 35
	f := newFixture(t)
	answer := beginSuccess(f.config)
	answer.Group(avp.MSCC, func() {
		answer.Raw(gyAnswer(f.config).AVPs().Find(avp.MSCC))
		answer.Group(avp.Trigger, func() { answer.Uint32(avp.TriggerType, changeOfTAC) })
	})
	f.answers[diameter.Gy] = answer.Message()

	ue := f.attachReporting()
	f.expectAction(gtp.CreateSessionResponse, 3)
	f.arm(ue, ecgiChange)
	f.expectAction(gtp.UpdateBearerRequest, 6)
}

func TestEachServingNodeIsToldIfItCanReport(t *testing.T) {
	f := newFixture(t)
	ue := f.attachWith(newCreate(fixtureIMSI))
	f.arm(ue, userLocationChange)
	f.expectAction(gtp.CreateSessionResponse, noAction)

	for range 2 {
		f.request(modification(ue).Indication(gtp.ChangeReporting).Bytes())
		f.expectAction(gtp.ModifyBearerResponse, 6)
	}
	f.request(modification(ue).Access(mobile.Access{RAT: mobile.UTRAN}).Bytes())
	f.expectAction(gtp.ModifyBearerResponse, 5)

	other := mobile.Tunnel{Address: fixtureSGW.Addr().Next(), TEID: 2}
	f.request(modification(ue).Tunnel(gtp.FTEID, gtp.FTEIDsOf(mobile.S5).PeerControl, other).Bytes())
	f.expectAction(gtp.ModifyBearerResponse, noAction)
}

func TestAnSGWThatRefusesAnActionIsNotAskedForEver(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t, "  records:", "  gtp: {echo: 1000h}\n  records:")
		ue := f.attachReporting()
		f.arm(ue, ecgiChange)
		for range maxReportingRefusals {
			f.expectAction(gtp.UpdateBearerRequest, 4)
			f.answerRequest(ue, gtp.NoResources)
			f.pass(updateBackoff + time.Second)
		}
		f.expectAction(0, noAction)
	})
}

func TestALocationAloneMakesARoamer(t *testing.T) {
	for _, kind := range []gtp.Type{gtp.ModifyBearerRequest, gtp.ChangeNotification} {
		f := newFixture(t)
		create := newCreate(fixtureIMSI)
		atHome := create.Connection.Access.Location
		abroad := mobile.Location{TAI: "\x99\x09\x70\x00\x01"}
		create.Connection.Access = mobile.Access{RAT: mobile.EUTRAN, Location: abroad}
		ue := f.attachWith(create)

		var got []mobile.Roaming
		for _, next := range []mobile.Location{atHome, abroad, {}} {
			key := f.gateway.keyOfTEID(ue.control)
			f.gateway.withSession(key, func(s sessionStep) { got = append(got, s.Connection.Roaming) })
			f.request(gtp.Begin(gtp.Header{Type: kind, TEID: ue.control}).Access(mobile.Access{Location: next}).Bytes())
		}
		if !slices.Equal(got, []mobile.Roaming{mobile.Outbound, mobile.AtHome, mobile.Outbound}) {
			t.Errorf("with message %d it is %v", kind, got)
		}
	}
}
