package proxy

import (
	"fmt"
	"testing"
	"time"

	"github.com/tollgate-pgw/tollgate/charging/internal/gy"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/testkit/simnet"
)

// caller is a client that waits for each answer, in a simulation whose home is the built-in OCS.
type caller struct {
	*simulation
	t      *testing.T
	answer diameter.Message
}

func newCaller(t *testing.T) *caller {
	c := &caller{t: t, simulation: newSimulation(t, 1, parseConfig(t, fmt.Appendf(nil, randomSettings, 5000, 50_000)))}
	c.gateway = c.Add("caller.sim", func(h *simnet.Host) { h.Client = c })
	return c
}

func (c *caller) Answered(_, answer diameter.Message) { c.answer = answer }

// expect sends a request whose MSCCs each ask for quota and report some octets, and checks its result.
func (c *caller) expect(
	want diameter.Result,
	id diameter.SessionID,
	kind diameter.RequestType,
	number uint32,
	used octetsByGroup,
) {
	c.t.Helper()
	b := beginCCR(c.gateway, id, kind, number)
	gy.AppendParameters(b, &mobile.Connection{IMSI: roamer, APN: "internet"})
	for group, octets := range used {
		report := gy.Report{Key: gy.Key{Group: group}, WantsUnits: true}
		report.Used[gy.NoTariffChange].Volume.Up = octets
		report.Append(b)
	}
	c.gateway.Send(0, "proxy.sim", b.Message())
	c.Run(time.Second)
	if got := c.answer.Result(); got != want {
		c.t.Fatalf("request %d of %s: result %d, want %d", number, id, got, want)
	}
}

func (c *caller) expectBill(want mobile.Octets) {
	c.t.Helper()
	if got := c.home.Used(roamer, 1); got != want {
		c.t.Fatalf("billed %d, want %d", got, want)
	}
}

func TestUsageThatHasNoRoomRefusesItsWholeRequest(t *testing.T) {
	c := newCaller(t)
	full := octetsByGroup{}
	for group := range mobile.RatingGroup(gy.MaxReports) {
		full[1+group] = 0
	}
	c.expect(diameter.Success, "a", diameter.Initial, 0, full)

	c.expect(diameter.Success, "a", diameter.Update, 1, octetsByGroup{100: 0})
	if grant := grantFor(c.answer, gy.Key{Group: 100}); grant.Result != diameter.RatingFailed {
		t.Errorf("one quota too many has result %d", grant.Result)
	}
	c.expect(diameter.UnableToComply, "a", diameter.Termination, 2, octetsByGroup{1: 700, 100: 5})
	if gy.SaysUsageStored(c.answer.AVPs()) {
		t.Error("the refusal says that the usage is stored")
	}
	c.expect(diameter.Success, "a", diameter.Termination, 3, octetsByGroup{1: 20})
	c.expectBill(20)
}

func TestARequestBeyondTheWindowIsRefusedAndNotSentHome(t *testing.T) {
	c := newCaller(t)
	c.expect(diameter.Success, "a", diameter.Initial, 0, octetsByGroup{1: 0})
	c.expect(diameter.Success, "a", diameter.Termination, 66, nil)
	c.expect(diameter.InvalidAVPValue, "a", diameter.Update, 1, octetsByGroup{1: 700})
	c.expect(diameter.Success, "a", diameter.Update, 2, octetsByGroup{1: 20})
	c.expectBill(20)
}

type fullSpool struct{ spool }

func (fullSpool) Full() bool { return true }

func TestAFullSpoolShedsNewFirstLegsAndServesTheOpenOnes(t *testing.T) {
	c := newCaller(t)
	c.expect(diameter.Success, "a", diameter.Initial, 0, octetsByGroup{1: 0})
	c.proxy.records = fullSpool{c.proxy.records}
	c.expect(diameter.TooBusy, "b", diameter.Initial, 0, octetsByGroup{1: 0})
	c.expect(diameter.Success, "a", diameter.Termination, 1, octetsByGroup{1: 20})
	c.expectBill(20)
}
