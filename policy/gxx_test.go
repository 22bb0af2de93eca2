package policy

import (
	"fmt"
	"slices"
	"testing"

	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
)

const gxxAnswer = "CCA 2001 ambr=1000 qci=9 +dns"

// gxxRequest has an access gateway send a CCR.
func (f *fixture) gxxRequest(id diameter.SessionID, kind diameter.RequestType) {
	header := diameter.Header{Command: diameter.CreditControl, Application: diameter.Gxx}
	request := f.request(bberfHost, header, id,
		number(avp.CCRequestType, uint32(kind)),
		number(avp.CCRequestNumber, uint32(kind)-1),
		text(avp.CalledStationID, "internet"),
	)
	f.do(func(env Env) { f.session.ServeGxx(env, request) })
}

func (f *fixture) answerGxxPush() {
	answer := answerTo(f.lastRequest, bberfHost, diameter.Success.Body())
	f.do(func(env Env) { f.session.GxxAnswered(env, f.lastRequest, answer) })
	f.settle()
}

func TestAnAccessGatewayGetsTheRulesInFullAndEachChange(t *testing.T) {
	f := established(t, config.Standard, install(named("dns")))
	f.gxxRequest("gxx", diameter.Initial)
	f.settle()
	f.expect(gxxAnswer)
	if f.session.IsIdle() {
		t.Error("a session that serves an access gateway may be evicted")
	}

	f.push(remove(named("dns")), install(rule("web", 1)))
	f.settle()
	f.answerGxxPush()
	f.expect("RAA 2001", "RAR -dns +web")

	f.gxxRequest("gxx", diameter.Termination)
	f.settle()
	f.gxxRequest("gxx", diameter.Update)
	f.expect("CCA 2001", "CCA 5002")
}

func TestANewAccessGatewayReleasesTheOld(t *testing.T) {
	f := established(t, config.Standard, install(named("dns")))
	f.gxxRequest("old", diameter.Initial)
	f.settle()
	f.gxxRequest("new", diameter.Initial)
	f.settle()
	f.answerGxxPush()
	f.expect(gxxAnswer, "RAR release", gxxAnswer)
	if ids := f.session.GxxSessionIDs(); !slices.Equal(ids, []diameter.SessionID{"new"}) {
		t.Errorf("the sessions are %q", ids)
	}

	f.close()
	f.expect("RAR release", "CCR-T")
}

func TestAnAccessGatewayThatStillWaitsIsRefused(t *testing.T) {
	f := established(t, config.Standard)
	f.gxxRequest("replaced", diameter.Initial)
	f.gxxRequest("closed", diameter.Initial)
	f.close()
	f.expect("CCA 5012", "CCA 5003", "CCR-T")
}

func TestUnansweredReleasesAreBounded(t *testing.T) {
	f := established(t, config.Standard)
	for i := range 8 {
		f.gxxRequest(diameter.SessionID(fmt.Sprint("gxx", i)), diameter.Initial)
		f.settle()
	}
	f.sent = nil
	f.gxxRequest("ninth", diameter.Initial)
	f.expect("CCA 3004")
}
