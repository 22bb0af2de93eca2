package pcrf

import (
	"fmt"
	"slices"
	"testing"

	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/server"
	"github.com/tollgate-pgw/tollgate/policy/internal/s9"
)

// enforcementInfo is a subsession's part of a V-PCRF's request.
func enforcementInfo(id uint32, operation s9.Operation, avps ...diameter.AVPs) diameter.AVPs {
	return group(avp.SubsessionEnforcementInfo,
		number(avp.SubsessionID, id), number(avp.SubsessionOperation, uint32(operation)), slices.Concat(avps...))
}

// roamAbroad opens an S9 session with one subsession, for local breakout.
func roamAbroad(t *testing.T) (*network, *session) {
	t.Helper()
	n := withPlan(t, config.Handshake, "apns: [internet], rules: [{name: web}]")
	s := n.vpcrf.session(diameter.S9)
	equal(t, s.initial(user(ownIMSI), enforcementInfo(1, s9.Establish, internet, ueAddress)), "2001 [1 2001 +web]")
	return n, s
}

func TestHPCRFPushesInsideTheS9Session(t *testing.T) {
	n, s := roamAbroad(t)

	n.setPlan("rules: [{name: video}]")

	push := n.vpcrf.expect("RAR [1 -web +video]")[0]
	equal(t, push.SessionID(), s.id)
	equal(t, push.Header().Application, diameter.S9)
	equal(t, n.believed(), "video@1000")

	equal(t, s.update(enforcementInfo(1, s9.Modify, inactive("video"))), "2001 [1 2001]")
	equal(t, n.believed(), "")
}

func TestHPCRFAnswersEachSubsessionByItself(t *testing.T) {
	_, s := roamAbroad(t)

	answer := s.update(
		enforcementInfo(2, s9.Establish, text(avp.CalledStationID, "barred"), ueAddress),
		enforcementInfo(3, s9.Modify),
		enforcementInfo(1, s9.Terminate),
	)

	equal(t, answer, "5470 [2 5030] [3 5002] [1 2001]")
	equal(t, s.retransmit(), answer)
	equal(t, s.update(enforcementInfo(1, s9.Establish, internet, ueAddress)), "2001 [1 2001 +web]")
}

func TestHPCRFGivesQoSRulesForHomeRoutedAccess(t *testing.T) {
	n := withPlan(t, config.Handshake, "rules: [{name: web}]")
	gx := n.connect(ownIMSI)
	s := n.vpcrf.session(diameter.S9)

	s.initial(user(ownIMSI), enforcementInfo(1, s9.Establish, internet, number(avp.SessionLinkingIndicator, 0)))

	decision := s.answer().AVPs().Find(avp.SubsessionDecisionInfo)
	equal(t, fmt.Sprint(namesIn(decision.Find(avp.QoSRuleInstall))), "[web]")
	gx.terminate()
	n.vpcrf.expect("RAR [1 release=0]")
}

func TestEndOfAnS9SessionEndsItsSubsessions(t *testing.T) {
	n, s := roamAbroad(t)
	n.af.session(diameter.Rx).aar(ueAddress, audio(1))
	n.vpcrf.expect("RAR [1 +rx:1:1]")

	equal(t, s.terminate(), "2001")

	n.af.expect("ASR")
	n.wait(2 * server.EndedRetention)
	equal(t, n.records(), 0)
}

func TestS9SessionThatTheVPCRFHasLostEnds(t *testing.T) {
	n, _ := roamAbroad(t)
	n.vpcrf.respondWith(diameter.UnknownSession.Body())

	n.setPlan("rules: [{name: video}]")

	equal(t, n.pcrf.Sessions(), 0)
}

func TestHPCRFBoundsAndChecksSubsessions(t *testing.T) {
	_, s := roamAbroad(t)
	var all []diameter.AVPs
	for id := range uint32(33) {
		all = append(all, enforcementInfo(1+id, s9.Establish, internet, ueAddress))
	}

	equal(t, s.update(group(avp.SubsessionEnforcementInfo, internet)), "5005")
	equal(t, s.update(all...), "5012")

	s.update(all[1:32]...)
	equal(t, s.answer().Result(), diameter.Success)
	equal(t, s.update(all[32]), "5470 [33 5012]")
}
