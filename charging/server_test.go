package charging_test

import (
	"fmt"
	"slices"
	"testing"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/testkit/simnet"
)

func number(d *avp.Definition, n uint32) diameter.AVPs {
	return new(diameter.Builder).Uint32(d, n).AVPs()
}

func number64(d *avp.Definition, n uint64) diameter.AVPs {
	return new(diameter.Builder).Uint64(d, n).AVPs()
}

func text(d *avp.Definition, value string) diameter.AVPs {
	return new(diameter.Builder).Text(d, value).AVPs()
}

func group(d *avp.Definition, members ...diameter.AVPs) diameter.AVPs {
	b := new(diameter.Builder)
	return b.Group(d, func() { b.Raw(slices.Concat(members...)) }).AVPs()
}

func success(more ...diameter.AVPs) diameter.AVPs {
	return slices.Concat(diameter.Success.Body(), slices.Concat(more...))
}

func mscc(ratingGroup uint32, members ...diameter.AVPs) diameter.AVPs {
	return group(avp.MSCC, number(avp.RatingGroup, ratingGroup), slices.Concat(members...))
}

func octets(n uint64) diameter.AVPs {
	return group(avp.GrantedServiceUnit, number64(avp.CCTotalOctets, n))
}

func seconds(n uint32) diameter.AVPs { return group(avp.GrantedServiceUnit, number(avp.CCTime, n)) }

// The Final-Unit-Actions (RFC 8506, 8.35).
const (
	terminate = iota
	redirect
	restrictAccess
)

func finalUnits(action uint32, more ...diameter.AVPs) diameter.AVPs {
	return group(avp.FinalUnitIndication, number(avp.FinalUnitAction, action), slices.Concat(more...))
}

// defaultGrant is what a scriptedServer grants when its script has run out.
const defaultGrant = 10_000

// scriptedServer is an OCS or an Rf server that answers as a test tells it to.
type scriptedServer struct {
	t    *testing.T
	host *simnet.Host

	answers  []diameter.AVPs // for the next requests
	silent   bool            // requests are lost before they reach it
	requests []diameter.Message
	checked  int             // how many of the requests have been looked at
	result   diameter.Result // of the gateway's last answer
}

func addServer(t *testing.T, network *simnet.Net, name diameter.Host) *scriptedServer {
	s := &scriptedServer{t: t}
	s.host = network.Add(name, func(h *simnet.Host) {
		h.Server = s
		h.Client = s
	})
	return s
}

func (s *scriptedServer) script(answers ...diameter.AVPs) { s.answers = append(s.answers, answers...) }

func (s *scriptedServer) Serve(request diameter.Request) {
	if s.silent {
		return
	}
	s.requests = append(s.requests, request.Message)

	if len(s.answers) > 0 {
		request.Caller().Reply(s.host.Identity(), s.answers[0])
		s.answers = s.answers[1:]
		return
	}
	body := success()
	for asked := range request.AVPs().All(avp.MSCC) {
		if asked.Has(avp.RequestedServiceUnit) {
			key := asked.Only(avp.RatingGroup, avp.ServiceIdentifier)
			body = append(body, group(avp.MSCC, key, octets(defaultGrant))...)
		}
	}
	request.Caller().Reply(s.host.Identity(), body)
}

func (s *scriptedServer) Answered(_, answer diameter.Message) { s.result = answer.Result() }

func (s *scriptedServer) last() diameter.Message { return s.requests[len(s.requests)-1] }

// push sends the gateway a RAR or an ASR on a session.
func (s *scriptedServer) push(id diameter.SessionID, command diameter.Command, body ...diameter.AVPs) {
	b := diameter.Begin(diameter.Header{Flags: diameter.IsRequest, Command: command, Application: diameter.Gy}, 0)
	b.Text(avp.SessionID, string(id))
	b.Origin(s.host.Identity())
	b.Raw(slices.Concat(body...))
	s.host.Send(0, gatewayHost, b.Message())
}

// expect checks the Credit-Control-Requests that have come since it was last called, as summarize writes them.
func (s *scriptedServer) expect(want ...string) {
	s.t.Helper()
	var got []string
	for _, request := range s.requests[s.checked:] {
		got = append(got, summarize(request.AVPs()))
	}
	s.checked = len(s.requests)
	if !slices.Equal(got, want) {
		s.t.Fatalf("%s got\n\t%q, not\n\t%q", s.host.Identity().Host, got, want)
	}
}

// The names of values, from RFC 8506 and TS 32.299.
var (
	requestTypes       = []string{1: "CCR-I", 2: "CCR-U", 3: "CCR-T"}
	tariffChangeUsages = []string{"before", "after", "indeterminate"}
	reportingReasons   = []string{
		"THRESHOLD", "QHT", "FINAL", "QUOTA_EXHAUSTED", "VALIDITY_TIME", "OTHER_QUOTA_TYPE",
		"RATING_CONDITION_CHANGE", "FORCED_REAUTHORISATION", "POOL_EXHAUSTED",
	}
)

// summarize writes a request like "CCR-U [1 used 8000 THRESHOLD asks]", with a bracket for each MSCC.
func summarize(request diameter.AVPs) string {
	summary := requestTypes[request.Uint32Or(avp.CCRequestType, 0)]
	for credit := range request.All(avp.MSCC) {
		summary += " [" + summarizeMSCC(credit) + "]"
	}
	return summary
}

func summarizeMSCC(credit diameter.AVPs) string {
	summary := fmt.Sprint(credit.Uint32Or(avp.RatingGroup, 0))
	if service, given := credit.Uint32(avp.ServiceIdentifier); given {
		summary += fmt.Sprint("/", service)
	}

	for unit := range credit.All(avp.UsedServiceUnit) {
		total, _ := unit.Octets(avp.CCTotalOctets)
		summary += fmt.Sprintf(" used %d", total)
		if used, given := unit.Uint32(avp.CCTime); given {
			summary += fmt.Sprintf(" %ds", used)
		}
		if side, given := unit.Uint32(avp.TariffChangeUsage); given {
			summary += " " + tariffChangeUsages[side]
		}
	}
	for _, level := range []diameter.AVPs{credit, credit.Find(avp.UsedServiceUnit)} {
		if reason, given := level.Uint32(avp.ReportingReason); given {
			summary += " " + reportingReasons[reason]
		}
	}
	for trigger := range credit.Find(avp.Trigger).All(avp.TriggerType) {
		value, _ := trigger.Number()
		summary += fmt.Sprint(" trigger ", value)
	}

	if credit.Has(avp.RequestedServiceUnit) {
		summary += " asks"
	}
	if requested, given := credit.Find(avp.RequestedServiceUnit).Octets(avp.CCTotalOctets); given {
		summary += fmt.Sprintf(" %d", requested)
	}
	return summary
}
