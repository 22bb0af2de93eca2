package scenario

import (
	"strings"
	"testing"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
)

func creditControlRequest() diameter.Message {
	header := diameter.Header{Flags: diameter.IsRequest, Command: diameter.CreditControl, Application: diameter.Gy}
	b := diameter.Begin(header, 0)
	b.Text(avp.SessionID, "a;1")
	b.Uint32(avp.CCRequestType, uint32(diameter.Update))
	b.Uint32(avp.CCRequestNumber, 3)
	b.Group(avp.MSCC, func() {
		b.Uint32(avp.RatingGroup, 7)
		b.Group(avp.UsedServiceUnit, func() { b.Octets(avp.CCTotalOctets, 500) })
	})
	return b.Message()
}

func TestMessagesAreShownHiddenAndLost(t *testing.T) {
	const want = `# A comment.
lose Gy-CCR-U
send
    a > b Gy CCR-U #3 [group 7 used 500] (lost)
    arrived false
show Session-Id CC-Total-Octets
send
    a > b Gy CCR-U #3 [group 7 used 500] session 1 CC-Total-Octets=500
    arrived true
hide b
send
    arrived true
`
	// What the file says was caused has no bearing on what is played.
	s := newScript(t, strings.ReplaceAll(want, "used 500", "used 1"))
	send := func([]string) { s.Printf("arrived %v", s.Diameter("a.sim", "b.sim", creditControlRequest())) }
	if got := s.play(Commands{"send": send}); got != want {
		t.Errorf("it played as:\n%s", got)
	}
}

func TestConfigLinesAreMergedKeyByKey(t *testing.T) {
	s := newScript(t, "config ocs: {grant: 1kB}\nconfig plmns: [b]\n")
	const want = "ocs:\n  grant: 1kB\n  validity: 1h\nplmns:\n- b\n"
	if got := string(s.Config("ocs: {grant: 5MB, validity: 1h}\nplmns: [a]")); got != want {
		t.Errorf("the configuration is:\n%s", got)
	}
}

func TestTheFirstDifferentLineIsNamed(t *testing.T) {
	if line := firstDifference("a\nb\nc\n", "a\nb\nd\n"); line != 3 {
		t.Errorf("line %d", line)
	}
}
