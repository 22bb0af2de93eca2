package doctor

import (
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/node/doctor/probe"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/node"
)

const probedGateway = `node: {host: pgw.example.org, plmns: [001-01]}
diameter:
  peers:
    - {host: pcrf.example.org, address: "192.0.2.11:3868"}
    - {host: ocs.example.org, address: "192.0.2.21:3868"}
    - {host: iot.example.org, address: "192.0.2.22:3868"}
gateway:
  access: {interface: s5, address: 192.0.2.1}
  sgi: {interface: sgi}
  pcrf: [pcrf.example.org]
  ocs: [ocs.example.org]
  ocs_by_imsi: [{subscribers: [001019], ocs: [iot.example.org]}]
  charging: {first_use: true}
  rules: [{name: all, rating_group: 7}]
  apns:
    - {name: sos, pools: [10.46.0.0/24], emergency: true}
    - {name: internet, pools: [203.0.113.0/24], default_rules: [all]}
`

var subscriber = probe.Subscriber{IMSI: "001010000000001"}

// standIn is a server that answers every first request alike, and accepts the others.
type standIn struct {
	first    diameter.AVPs // nil for silence
	delay    time.Duration
	requests []diameter.Message
}

func (s *standIn) Serve(r diameter.Request) {
	s.requests = append(s.requests, slices.Clone(r.Message))
	body, delay := diameter.Success.Body(), time.Duration(0)
	if r.AVPs().Uint32Or(avp.CCRequestType, 0) == uint32(diameter.Initial) {
		body, delay = s.first, s.delay
	}
	if body != nil {
		caller, ownNode := r.Caller(), r.Origin()
		time.AfterFunc(delay, func() { caller.Reply(ownNode, body) })
	}
}

// types lists the CC-Request-Types that the server has had.
func (s *standIn) types() string {
	var types []uint32
	for _, request := range s.requests {
		types = append(types, request.AVPs().Uint32Or(avp.CCRequestType, 0))
	}
	return fmt.Sprint(types)
}

func accepting() *standIn { return &standIn{first: diameter.Success.Body()} }

// granting answers for rating group 7, with a minute and some octets if the result is a success.
func granting(result diameter.Result) *standIn {
	b := new(diameter.Builder).Result(diameter.Success)
	b.Group(avp.MSCC, func() {
		b.Uint32(avp.RatingGroup, 7).Result(result)
		if result.IsSuccess() {
			b.Group(avp.GrantedServiceUnit, func() { b.Uint32(avp.CCTime, 60).Uint64(avp.CCTotalOctets, 1000) })
		}
	})
	return &standIn{first: b.AVPs()}
}

// refusing blames the last of some AVPs, inside the others.
func refusing(result diameter.Result, failed ...*avp.Definition) *standIn {
	var nested diameter.AVPs
	for _, definition := range slices.Backward(failed) {
		b := new(diameter.Builder)
		nested = b.Group(definition, func() { b.Raw(nested) }).AVPs()
	}
	return &standIn{first: new(diameter.Builder).Result(result).Bytes(avp.FailedAVP, nested...).AVPs()}
}

func probedConfig(t *testing.T) *config.Config {
	t.Helper()
	c, err := config.Parse("f", []byte(probedGateway))
	if err != nil {
		t.Fatal(err)
	}
	return c
}

// diagnose probes a PCRF and an OCS, which has the given name.
func diagnose(t *testing.T, s probe.Subscriber, pcrf, ocs *standIn, ocsName diameter.Host) (r Report) {
	t.Helper()
	c := probedConfig(t)
	synctest.Test(t, func(t *testing.T) {
		identity := diameter.Identity{Host: c.Node.Host, Realm: c.Node.Realm}
		n := node.New(node.Config{Identity: identity}, slog.New(slog.DiscardHandler))
		defer n.Close()

		prober := probe.New(n)
		n.AddClient(probe.Role, prober, diameter.Gx, diameter.Gy)
		n.AddBuiltIn("pcrf.example.org", pcrf)
		n.AddBuiltIn(ocsName, ocs)
		if err := n.Start(1); err != nil {
			t.Fatal(err)
		}

		result, err := prober.Run(t.Context(), c, s)
		if err != nil {
			t.Fatal(err)
		}
		r = Diagnose(c, result)
	})
	return r
}

func TestAProbeOpensAndClosesBothSessionsWithNoUsage(t *testing.T) {
	pcrf, ocs := accepting(), granting(diameter.Success)
	ocs.delay = 2 * time.Second
	r := diagnose(t, probe.Subscriber{IMSI: "001019000000001"}, pcrf, ocs, "iot.example.org")

	if pcrf.types() != "[1 3]" || ocs.types() != "[1 3]" || r.Err() != nil {
		t.Fatalf("the PCRF has had %s and the OCS %s: %q", pcrf.types(), ocs.types(), r.Rows())
	}
	if !strings.Contains(fmt.Sprint(r.Rows()), "CC-Total-Octets: 1000") {
		t.Errorf("the grant is not shown: %q", r.Rows())
	}

	gx := pcrf.requests[0].AVPs()
	address, apn := gx.Address(avp.FramedIPAddress), gx.Text(avp.CalledStationID)
	if address.String() != "198.51.100.253" || apn != "internet" {
		t.Errorf("the UE is %s on %s, want an address outside the pools", address, apn)
	}
	if asked := ocs.requests[0].AVPs().Find(avp.MSCC).Uint32Or(avp.RatingGroup, 0); asked != 7 {
		t.Errorf("it asks for rating group %d, want that of the rule", asked)
	}
	used := ocs.requests[1].AVPs().Find(avp.MSCC).Find(avp.UsedServiceUnit)
	if octets, _ := used.Octets(avp.CCTotalOctets); octets != 0 || used.Seconds(avp.CCTime) != 0 {
		t.Errorf("it reports %d octets and %s", octets, used.Seconds(avp.CCTime))
	}
}

func TestEachRefusalGetsTheKeyThatCuresIt(t *testing.T) {
	location := []*avp.Definition{avp.ServiceInformation, avp.PSInformation, avp.UserLocationInfo}
	unknown := &avp.Definition{Key: avp.NewKey(5, 9999)}
	for cure, ocs := range map[string]*standIn{
		"put 3GPP-User-Location-Info in profile.omit of ocs.example.org": refusing(5001, location...),
		"give that in add there":                 refusing(5004, avp.CalledStationID),
		"{avp: User-Name, value: ...}":           refusing(5005, avp.UserName),
		"code 5 of vendor 9999 in diameter.dict": refusing(5005, unknown),
		"profile.requested":                      refusing(5005, avp.MSCC, avp.RequestedServiceUnit),
		"to the one that the server expects":     refusing(5031, avp.ServiceContextID),
		"Rating-Group cannot be changed":         refusing(5004, avp.RatingGroup),
		"profile.subscription_ids":               refusing(5030),
		"--msisdn":                               refusing(5030),
		"profile.service_context_id":             granting(5031),
		"profile.retry_refused_after":            granting(4012),
		"profile.results":                        refusing(5012),
		"profile.source_address":                 refusing(3010),
		"set realm of ocs.example.org":           refusing(3003),
		"grants only what is asked for":          accepting(),
		"if it drops a request with an AVP":      {},
		"answer_timeout of ocs.example.org in diameter.peers to 15s": {
			first: granting(diameter.Success).first, delay: 7 * time.Second,
		},
	} {
		pcrf := accepting()
		r := diagnose(t, subscriber, pcrf, ocs, "ocs.example.org")
		if !slices.ContainsFunc(r, func(c Check) bool { return strings.Contains(c.Cure, cure) }) {
			t.Errorf("no cure has %q: %q", cure, r.Rows())
		}
		if pcrf.types() != "[1 3]" || len(ocs.requests) > 8 {
			t.Errorf("with %q the PCRF has had %s, and the OCS %s", cure, pcrf.types(), ocs.types())
		}
	}
}

func TestASessionThatIsAcceptedLateIsClosed(t *testing.T) {
	pcrf, ocs := accepting(), granting(diameter.Success)
	pcrf.delay, ocs.delay = 6*time.Second, 6*time.Second
	diagnose(t, subscriber, pcrf, ocs, "ocs.example.org")

	if !strings.HasSuffix(pcrf.types(), " 3]") || !strings.HasSuffix(ocs.types(), " 3]") {
		t.Errorf("the PCRF has had %s, and the OCS %s", pcrf.types(), ocs.types())
	}
}

func TestTheOCSIsAskedEvenIfThePCRFRefuses(t *testing.T) {
	pcrf, ocs := refusing(5001, avp.AccessNetworkChargingIdentifierGx), accepting()
	r := diagnose(t, subscriber, pcrf, ocs, "ocs.example.org")

	expect(t, r, "failure: pcrf.example.org answers the CCR-I with 5001", "ok: ocs.example.org")
	if pcrf.types() != "[1]" || ocs.types() != "[1 3]" {
		t.Errorf("the PCRF has had %s, and the OCS %s", pcrf.types(), ocs.types())
	}
}

func TestASubscriberThatTheGatewayWouldNotServeIsNotProbed(t *testing.T) {
	for want, s := range map[string]probe.Subscriber{
		"IMSI":                 {IMSI: "abc"},
		"neither node.plmns":   {IMSI: "999070000000001"},
		"not an MSISDN":        {IMSI: subscriber.IMSI, MSISDN: "12a"},
		"choose from internet": {IMSI: subscriber.IMSI, APN: "sos"},
	} {
		if _, err := s.Complete(probedConfig(t)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%+v: got %v, want %q", s, err, want)
		}
	}
}
