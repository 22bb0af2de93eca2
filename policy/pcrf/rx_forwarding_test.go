package pcrf

import (
	"bytes"
	"strings"
	"testing"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/policy/internal/ipcan"
)

func TestVisitorsRxSessionIsForwardedUnderAnotherSessionID(t *testing.T) {
	n, _, _ := localBreakout(t)
	rx := n.af.session(diameter.Rx)

	equal(t, rx.aar(ueAddress, audio(1)), "2001")
	forwarded := n.hpcrf.expect("AAR")[0]
	equal(t, strings.HasPrefix(string(forwarded.SessionID()), "pcrf;"), true)
	equal(t, forwarded.Origin().Host, "pcrf")
	equal(t, ipcan.Read(forwarded.AVPs()).User, string(visitorIMSI))
	equal(t, ipcan.Read(forwarded.AVPs()).APN, "internet")
	equal(t, bytes.Contains(forwarded, audio(1)), true)
	n.pcef.expect() // the rules are the H-PCRF's to make

	home := n.hpcrf.sessionOf(forwarded)
	equal(t, home.send(diameter.ReAuth, actions(4)), "2001")
	equal(t, home.send(diameter.AbortSession), "2001")
	equal(t, n.af.expect("RAR action=4", "ASR")[0].SessionID(), rx.id)

	equal(t, rx.str(), "2001")
	equal(t, n.hpcrf.expect("STR")[0].SessionID(), home.id)
}

func TestHomeRefusalOfAnAAREndsTheSession(t *testing.T) {
	n, _, _ := localBreakout(t)
	n.hpcrf.respondWith(experimentalResult(5063))
	rx := n.af.session(diameter.Rx)

	equal(t, rx.aar(ueAddress, audio(1)), "5063")
	equal(t, rx.str(), "5002")
	n.hpcrf.expect("AAR")
}

func TestAFIsNotKeptWaitingByASilentHome(t *testing.T) {
	n, _, _ := localBreakout(t)
	n.hpcrf.respondWith()
	rx := n.af.session(diameter.Rx)

	equal(t, rx.aar(ueAddress, audio(1)), "no answer")
	equal(t, rx.retransmit(), "no answer")
	equal(t, rx.aar(audio(2)), "4144")
	n.hpcrf.expect("AAR")

	n.wait(timeout)
	equal(t, summary(rx.answer()), "5068")
}

func TestVPCRFAbortsAForwardedSessionIfHomeDoesNot(t *testing.T) {
	n, gx, _ := localBreakout(t)
	n.af.session(diameter.Rx).aar(ueAddress, audio(1))

	gx.terminate()
	n.wait(timeout - time.Second)
	n.af.expect()

	n.wait(2 * time.Second)
	n.af.expect("ASR")
}
