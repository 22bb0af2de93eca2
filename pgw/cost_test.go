package pgw

import (
	"encoding/binary"
	"log/slog"
	"net/netip"
	"testing"
	"unsafe"

	"github.com/tollgate-pgw/tollgate/ebpf"
	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/flow"
	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/state/shard"
	"github.com/tollgate-pgw/tollgate/internal/state/store"
	"github.com/tollgate-pgw/tollgate/internal/testkit/simnet"
)

const fixtureConfig = `
node: {host: pgw.epc.mnc001.mcc001.3gppnetwork.org, plmns: [001-01]}
diameter: {peers: [{host: server.epc.mnc001.mcc001.3gppnetwork.org, address: "127.0.0.1:1"}]}
gateway:
  access: {interface: s5, address: 192.0.2.1}
  sgi: {interface: sgi}
  pcrf: [server.epc.mnc001.mcc001.3gppnetwork.org]
  ocs: [server.epc.mnc001.mcc001.3gppnetwork.org]
  apns: [{name: internet, pools: [10.45.0.0/24], dns: [198.51.100.53]}]
  records: {formats: []}
`

const (
	fixtureIMSI  = "001010000000001"
	fixtureGrant = 100_000_000
)

var fixtureSGW = netip.MustParseAddrPort("192.0.2.2:2123")

// fixture is a gateway whose surroundings allocate next to nothing, so that what is counted is its own. It is the
// gateway's store, its Diameter network and its wire, and answers every request at once.
type fixture struct {
	*simnet.Host
	store.Store

	t        testing.TB
	gateway  *Gateway
	answers  map[diameter.Application]diameter.Message
	requests []diameter.Message
	response gtp.Message
	create   []byte
	sequence gtp.Sequence
}

func newFixture(t testing.TB) *fixture {
	c, err := config.Parse("fixture", []byte(fixtureConfig))
	if err != nil {
		t.Fatal(err)
	}

	f := &fixture{
		Host:    simnet.New(1).Add(c.Node.Host, func(*simnet.Host) {}),
		Store:   new(store.Memory),
		t:       t,
		answers: map[diameter.Application]diameter.Message{diameter.Gx: gxAnswer(c), diameter.Gy: gyAnswer(c)},
		create:  createRequest(fixtureIMSI, "15550100"),
	}
	f.Journal = shard.NewManualJournal(f, mobile.Now)
	f.check(f.Journal.Intern(c.Names()...))

	f.gateway = newGateway(c, f.Journal, f, f, slog.New(slog.DiscardHandler))
	f.check(f.gateway.open(ebpf.OpenInMemory, Term{}))
	f.check(f.gateway.restore())
	return f
}

func (f *fixture) check(err error) {
	if err != nil {
		f.t.Fatal(err)
	}
}

func beginSuccess(c *config.Config) *diameter.Builder {
	b := diameter.Begin(diameter.Header{}, 0)
	b.Origin(diameter.Identity{Host: c.Gateway.OCS[0], Realm: c.Node.Realm})
	b.Result(diameter.Success)
	return b
}

func gxAnswer(c *config.Config) diameter.Message {
	b := beginSuccess(c)
	b.Group(avp.ChargingRuleInstall, func() {
		b.Group(avp.ChargingRuleDefinition, func() {
			b.Text(avp.ChargingRuleName, "internet")
			b.Uint32(avp.RatingGroup, 1)
			b.Group(avp.FlowInformation, func() { b.Text(avp.FlowDescription, "permit out ip from any to assigned") })
		})
	})
	return b.Message()
}

func gyAnswer(c *config.Config) diameter.Message {
	b := beginSuccess(c)
	b.Group(avp.MSCC, func() {
		b.Uint32(avp.RatingGroup, 1)
		b.Group(avp.GrantedServiceUnit, func() { b.Octets(avp.CCTotalOctets, fixtureGrant) })
	})
	return b.Message()
}

func createRequest(imsi mobile.IMSI, msisdn mobile.MSISDN) []byte {
	tunnel := mobile.Tunnel{Address: fixtureSGW.Addr(), TEID: 1}
	create := gtp.CreateSession{
		Control:  tunnel,
		User:     tunnel,
		Families: flow.IPv4,
		Options:  gtp.Options{DNS: true},
		Connection: mobile.Connection{
			IMSI:            imsi,
			MSISDN:          msisdn,
			MEI:             "0012345678901201",
			APN:             "internet",
			Bearer:          5,
			Characteristics: "0400",
			QoS:             mobile.QoS{Class: mobile.Class{QCI: 9, Priority: 9}},
			AMBR:            mobile.Rates{Up: 1e8, Down: 1e8},
			Access: mobile.Access{
				RAT:      mobile.EUTRAN,
				Network:  "00101",
				Location: mobile.Location{TAI: "\x00\xf1\x10\x00\x01"},
			},
		},
	}
	return create.Request(0, 0)
}

func (f *fixture) Commit([]store.Write) error { return nil }

func (f *fixture) Send(_ byte, _ diameter.Host, request diameter.Message) {
	f.requests = append(f.requests, request)
}

func (f *fixture) QueueControl(_ netip.AddrPort, datagram []byte) {
	f.response, _ = gtp.Parse(datagram)
}
func (f *fixture) Flush()                                 {}
func (f *fixture) SendUser(netip.AddrPort, uint8, []byte) {}
func (f *fixture) SendMobility(netip.AddrPort, []byte)    {}

// run runs the gateway until it has nothing more to do.
func (f *fixture) run() {
	for !f.Journal.Idle() {
		actions, err := f.Journal.Commit()
		f.check(err)
		for _, action := range actions {
			action()
		}

		for _, request := range f.requests {
			f.gateway.Answered(request, f.answers[request.Header().Application])
		}
		f.requests = f.requests[:0]
	}
}

// request sends a GTP request under a new sequence number, and expects it to be accepted.
func (f *fixture) request(message []byte) {
	f.sequence++
	binary.BigEndian.PutUint32(message[8:], uint32(f.sequence)<<8)
	f.gateway.receiveControl(fixtureSGW, message)
	f.run()

	if f.response.Sequence != f.sequence || f.response.IEs.Cause() != gtp.Accepted {
		f.t.Fatalf("the response is %+v", f.response)
	}
}

// attach returns the gateway's control TEID.
func (f *fixture) attach() mobile.TEID {
	f.request(f.create)
	return f.response.IEs.Tunnel(gtp.FTEID.Instance(1)).TEID
}

func (f *fixture) attachAndDetach() {
	teid := f.attach()
	f.request(gtp.Begin(gtp.Header{Type: gtp.DeleteSessionRequest, TEID: teid}).Bytes())
}

// attachForUpdates attaches, and returns what spends the session's grant and has it renewed.
func (f *fixture) attachForUpdates() func() {
	key := f.gateway.keyOfTEID(f.attach())
	var used mobile.Volume
	return func() {
		used.Up += fixtureGrant
		f.gateway.withSession(key, func(s sessionStep) {
			s.kernel.Preset(0, used, 0)
			s.advance()
		})
		if f.Journal.Idle() {
			f.t.Fatal("there was no update")
		}
		f.run()
	}
}

func TestAllocations(t *testing.T) {
	f := newFixture(t)
	if count := testing.AllocsPerRun(200, f.attachAndDetach); count > 135 {
		t.Errorf("an attach and a detach allocate %v times", count)
	}
	if count := testing.AllocsPerRun(200, f.attachForUpdates()); count > 32 {
		t.Errorf("a Gy update allocates %v times", count)
	}
}

func TestAnIdleSessionIsEvictedIntoLittleRoom(t *testing.T) {
	f := newFixture(t)
	key := f.gateway.keyOfTEID(f.attach())

	f.gateway.machines.Do(shardOfKey(key), func(m *machine, _ *shard.Step) {
		e := m.table.Entry(key)
		if !e.IsIdle() {
			t.Fatal("it is loaded")
		}
		if size := len(m.table.Record(e)) + int(unsafe.Sizeof(*e)); size > 700 {
			t.Errorf("it takes %d octets", size)
		}
	})
}

func BenchmarkAttachAndDetach(b *testing.B) {
	f := newFixture(b)
	for b.Loop() {
		f.attachAndDetach()
	}
}

func BenchmarkGyUpdate(b *testing.B) {
	update := newFixture(b).attachForUpdates()
	for b.Loop() {
		update()
	}
}
