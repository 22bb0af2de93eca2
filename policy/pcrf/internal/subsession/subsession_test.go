package subsession

import (
	"bytes"
	"fmt"
	"testing"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/client"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/server"
	"github.com/tollgate-pgw/tollgate/policy/internal/s9"
)

// recorder is a client.Network that keeps the last request.
type recorder struct {
	client.Network
	sent diameter.Message
}

func (r *recorder) Send(_ byte, _ diameter.Host, request diameter.Message) { r.sent = request }

// sendRAR sends a Gx RAR with a Session-Release-Cause, and returns what reaches the network.
func sendRAR(id diameter.SessionID) diameter.Message {
	b := diameter.Begin(diameter.Header{Command: diameter.ReAuth, Application: diameter.Gx, EndToEnd: 42}, 0)
	b.Text(avp.SessionID, string(id))
	b.Uint32(avp.AuthApplicationID, uint32(diameter.Gx))
	b.Origin(diameter.Identity{Host: "h.home", Realm: "home"})
	b.Uint32(avp.SessionReleaseCause, 1)

	network := new(recorder)
	Network{Network: network}.Send('p', "v.abroad", b.Message())
	return network.sent
}

func TestInnerRequestPrefersTheSubsessionsAVPs(t *testing.T) {
	outer := diameter.Begin(diameter.Header{Application: diameter.S9}, 0)
	outer.Text(avp.SessionID, "v;1")
	outer.Uint32(avp.CCRequestType, uint32(diameter.Update))
	outer.Text(avp.CalledStationID, "outer")
	outer.Text(avp.SGSNMCCMNC, "99907")
	content := new(diameter.Builder).Text(avp.CalledStationID, "inner").AVPs()
	s9.Wrap(outer, avp.SubsessionEnforcementInfo, 7, content)
	session := &server.Session{ID: "v;1", Client: diameter.Identity{Host: "v.abroad", Realm: "abroad"}, Number: 3}

	ccr := CCR{ID: 7, Application: diameter.Gxx, Type: diameter.Initial, Content: content}
	inner := ccr.Request(session, diameter.Request{Message: outer.Message(), Link: discardLink{peer: "dra"}})

	avps := inner.AVPs()
	got := fmt.Sprintf("%s type %d number %d from %s by %s: %s %s",
		inner.Header().Application.Name(), server.TypeOf(inner), avps.Uint32Or(avp.CCRequestNumber, 0),
		inner.Origin().Host, inner.Link.Peer(), avps.Text(avp.CalledStationID), avps.Text(avp.SGSNMCCMNC))
	if want := "Gxx type 1 number 3 from v.abroad by dra: inner 99907"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
	if inner.SessionID() != SessionID("v;1", 7) || avps.Has(avp.SubsessionEnforcementInfo) {
		t.Errorf("the request of %q is not that of one subsession", inner.SessionID())
	}
}

func TestRAROfAnInnerSessionLeavesOnS9(t *testing.T) {
	rar := sendRAR(SessionID("v;1", 7))

	want := diameter.Header{Command: diameter.ReAuth, Application: diameter.S9, EndToEnd: 42}
	if rar.Header() != want || rar.SessionID() != "v;1" || rar.Origin().Host != "h.home" {
		t.Errorf("sent %+v in %q from %q", rar.Header(), rar.SessionID(), rar.Origin().Host)
	}
	if id := rar.AVPs().Uint32Or(avp.AuthApplicationID, 0); id != 16777267 {
		t.Errorf("Auth-Application-Id is %d", id)
	}
	content := new(diameter.Builder).Uint32(avp.SubsessionID, 7).Uint32(avp.SessionReleaseCause, 1).AVPs()
	if got := rar.AVPs().Find(avp.SubsessionDecisionInfo); !bytes.Equal(got, content) {
		t.Errorf("Subsession-Decision-Info is %x, want %x", got, content)
	}
}

func TestRAROfAnotherSessionStaysOnGx(t *testing.T) {
	rar := sendRAR("pcef;1")

	if rar.Header().Application != diameter.Gx || !rar.AVPs().Has(avp.SessionReleaseCause) {
		t.Errorf("sent %x", rar)
	}
}

func TestAnswerHasTheResultOfItsSubsession(t *testing.T) {
	inner := SessionID("v;1", 7)
	rar := sendRAR(inner)
	b := diameter.Begin(diameter.Header{Command: diameter.ReAuth}, 0).Result(s9.SubsessionError)
	s9.Wrap(b, avp.SubsessionEnforcementInfo, 6, diameter.UnableToComply.Body())
	s9.Wrap(b, avp.SubsessionEnforcementInfo, 7, diameter.UnknownSession.Body())

	if id, answer := UnwrapAnswer(rar, b.Message()); id != inner || answer.Result() != diameter.UnknownSession {
		t.Errorf("%q gets %d", id, answer.Result())
	}
	if id, answer := UnwrapAnswer(rar, nil); id != inner || answer != nil {
		t.Errorf("after a failed link, %q gets %x", id, answer)
	}
}
