package pcrf

import (
	"testing"

	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/server"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/policy/internal/gxx"
	"github.com/tollgate-pgw/tollgate/policy/internal/ipcan"
	"github.com/tollgate-pgw/tollgate/policy/internal/pcc"
)

func accessGateway(name string) diameter.AVPs {
	return gxx.AppendAddress(new(diameter.Builder), name).AVPs()
}

func addressIn(m diameter.Message) string { return m.AVPs().Address(avp.FramedIPAddress).String() }

func TestBBERFFollowsTheSessionThatComesAfterIt(t *testing.T) {
	n := withPlan(t, config.Handshake, "rules: [{name: web}]")
	control := n.bberf.session(diameter.Gxx)
	equal(t, control.initial(user(ownIMSI), internet), "2001")

	gx := n.connect(ownIMSI)
	equal(t, addressIn(n.bberf.expect("RAR +web")[0]), "10.0.0.1")

	n.setPlan("rules: [{name: video}]")
	n.bberf.expect("RAR -web +video")

	gx.terminate()
	n.bberf.expect("RAR release=0")
	equal(t, control.terminate(), "2001")
	equal(t, n.pcrf.Sessions(), 0)
}

func TestBBERFIsNotToldOfARuleThatThePCEFRefuses(t *testing.T) {
	n := withPlan(t, config.Handshake, "rules: [{name: web}]")
	n.connect(ownIMSI)
	equal(t, n.bberf.session(diameter.Gxx).initial(user(ownIMSI), internet), "2001 +web")
	n.pcef.respondWith(experimentalResult(pcc.RuleEvent), inactive("video"))

	n.setPlan("rules: [{name: web}, {name: video}]")

	n.pcef.expect("RAR +video")
	n.bberf.expect()
}

func TestControlSessionNeedsAnIMSI(t *testing.T) {
	n := withPlan(t, config.Standard, "")

	equal(t, n.bberf.session(diameter.Gxx).initial(identities(mobile.Connection{MSISDN: "4477"})), "5030")
}

func TestMoveToAnotherBBERFMovesThePolicy(t *testing.T) {
	n := withPlan(t, config.Standard, "rules: [{name: web}]")
	n.connect(ownIMSI)
	n.bberf.session(diameter.Gxx).initial(user(ownIMSI), internet)

	equal(t, n.bberf2.session(diameter.Gxx).initial(user(ownIMSI), internet), "2001 +web")

	n.bberf.expect("RAR release=0")
	n.bberf2.expect()
}

func TestNewerControlSessionOfOneBBERFTakesOver(t *testing.T) {
	n := withPlan(t, config.Standard, "")
	n.connect(ownIMSI)
	older := n.bberf.session(diameter.Gxx)
	older.initial(user(ownIMSI), internet)

	n.bberf.session(diameter.Gxx).initial(user(ownIMSI), internet)

	equal(t, n.bberf.expect("RAR release=0")[0].SessionID(), older.id)
}

func TestPCRFOpensASessionWithTheAccessGatewayThatThePCEFNames(t *testing.T) {
	n := withPlan(t, config.Standard, "rules: [{name: web}]")
	gx := n.connect(ownIMSI, accessGateway("bberf"))
	n.bberf.expect("RAR +web")

	gx.update(accessGateway("bberf2")) // without the event, it is no news
	n.bberf2.expect()

	gx.update(pcc.AccessGatewayChange.AVPs(), accessGateway("bberf2"))
	n.bberf.expect("RAR release=0")
	n.bberf2.expect("RAR +web")
}

func TestPCRFOpensNoSessionWithAnUnlistedAccessGateway(t *testing.T) {
	n := withPlan(t, config.Standard, "")

	n.connect(ownIMSI, accessGateway("af"))

	n.af.expect()
	equal(t, n.pcrf.Sessions(), 1)
}

func TestBBERFThatHasEndedItsSessionIsNotPushedToAgain(t *testing.T) {
	n := withPlan(t, config.Handshake, "rules: [{name: web}]")
	n.connect(ownIMSI, accessGateway("bberf"))
	control := n.bberf.sessionOf(n.bberf.expect("RAR +web")[0])

	equal(t, control.terminate(), "2001")
	n.setPlan("rules: [{name: video}]")
	n.wait(2 * server.EndedRetention)

	n.bberf.expect()
}

func TestLocationRegistryFindsAndMovesTheAccessGateway(t *testing.T) {
	n := withPlan(t, config.Standard, "rules: [{name: web}]")
	n.pcrf.Locate = func(imsi mobile.IMSI, use func(diameter.Host)) {
		equal(t, imsi, ownIMSI)
		use("bberf")
	}

	n.connect(ownIMSI)
	n.bberf.expect("RAR +web")

	n.pcrf.Moved(ownIMSI, "bberf2")
	n.Run(moment)
	n.bberf.expect("RAR release=0")
	n.bberf2.expect("RAR +web")
}

const pushingPCRF = "pcrf: {push_to: pcef, plans: [{name: only, rules: [{name: web}]}]}"

func TestPendingPushCreatesTheGxSession(t *testing.T) {
	n := newNetwork(t, config.Handshake, pushingPCRF)
	n.pcef.respondWith(success, text(avp.Class, "pcef;pushed"), ueAddress)
	control := n.bberf.session(diameter.Gxx)

	equal(t, control.initial(user(ownIMSI), internet), "2001 +web")
	equal(t, addressIn(control.answer()), "10.0.0.1")

	keys := ipcan.Read(n.pcef.expect("RAR +web")[0].AVPs())
	equal(t, keys, ipcan.Keys{User: string(ownIMSI), APN: "internet"})
	gx := &session{peer: n.pcef, application: diameter.Gx, id: "pcef;pushed"}
	equal(t, gx.update(), "2001")
}

func TestBBERFIsAnsweredWithoutAPolicyIfThePendingPushIsNot(t *testing.T) {
	n := newNetwork(t, config.Handshake, pushingPCRF)
	n.pcef.respondWith()
	control := n.bberf.session(diameter.Gxx)

	equal(t, control.initial(user(ownIMSI), internet), "no answer")
	n.wait(2 * timeout)
	equal(t, summary(control.answer()), "2001")

	n.connect(ownIMSI)
	n.bberf.expect("RAR +web")
}

func TestPendingPushJoinsTheSessionOfAUEThatCameFirst(t *testing.T) {
	n := newNetwork(t, config.Handshake, pushingPCRF)
	n.pcef.respondWith()
	control := n.bberf.session(diameter.Gxx)
	control.initial(user(ownIMSI), internet)

	gx := n.connect(ownIMSI)
	equal(t, summary(control.answer()), "2001 +web")

	n.pcef.respondWith(success, text(avp.Class, string(gx.id)), ueAddress)
	n.wait(timeout)
	equal(t, n.pcrf.Sessions(), 2) // one on Gx and one on Gxx
}
