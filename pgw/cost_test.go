package pgw

import (
	"encoding/binary"
	"fmt"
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
	"github.com/tollgate-pgw/tollgate/internal/testkit/lab"
	"github.com/tollgate-pgw/tollgate/internal/testkit/simnet"
)

const costConfig = `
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

// mill is a gateway whose surroundings allocate next to nothing, so that what is counted is its own.
type mill struct {
	*simnet.Host
	store.Store
	gateway  *core
	answers  map[diameter.Application]diameter.Message
	requests []diameter.Message
	response gtp.Message
	create   []byte
	sequence gtp.Sequence
}

func newMill(t testing.TB) *mill {
	c, m := must(config.Parse("cost", []byte(costConfig))), &mill{Store: new(store.Memory)}
	m.Host = simnet.New(1).Add(c.Node.Host, func(*simnet.Host) {})
	m.Journal = shard.NewManualJournal(m, mobile.Now)
	must(0, m.Journal.Intern(c.Names()...))
	m.gateway = must(newCore(c, m.Journal, m, m, newKernel(t).open, Term{}, slog.New(slog.DiscardHandler)))
	must(0, m.gateway.restore())
	answer := func() *diameter.Builder {
		return diameter.Begin(diameter.Header{}, 0).Origin(diameter.Identity{Host: c.Gateway.OCS[0], Realm: c.Node.Realm}).Result(diameter.Success)
	}
	gx, gy := answer(), answer()
	gx.Group(avp.ChargingRuleInstall, func() {
		gx.Group(avp.ChargingRuleDefinition, func() {
			gx.Text(avp.ChargingRuleName, "internet").Uint32(avp.RatingGroup, 1).Group(avp.FlowInformation, func() { gx.Text(avp.FlowDescription, "permit out ip from any to assigned") })
		})
	})
	gy.Group(avp.MSCC, func() {
		gy.Uint32(avp.RatingGroup, 1).Group(avp.GrantedServiceUnit, func() { gy.Octets(avp.CCTotalOctets, 1e8) })
	})
	m.answers = map[diameter.Application]diameter.Message{diameter.Gx: gx.Message(), diameter.Gy: gy.Message()}
	tunnel := mobile.Tunnel{Address: lab.SGWAddress, TEID: 1}
	m.create = (&gtp.CreateSession{Control: tunnel, User: tunnel, Families: flow.IPv4, Options: gtp.Options{DNS: true}, Connection: mobile.Connection{
		IMSI: "001010000000001", MSISDN: "15550100", MEI: "0012345678901201", APN: "internet", Bearer: 5, Characteristics: "0400",
		QoS: mobile.QoS{Class: mobile.Class{QCI: 9, Priority: 9}}, AMBR: mobile.Rates{Up: 1e8, Down: 1e8},
		Access: mobile.Access{RAT: mobile.EUTRAN, Network: "00101", Location: mobile.Location{TAI: "\x00\xf1\x10\x00\x01"}},
	}}).Request(0, 0)
	return m
}

func (m *mill) Commit([]store.Write) error { return nil }

func (m *mill) Send(_ byte, _ diameter.Host, request diameter.Message) {
	m.requests = append(m.requests, request)
}
func (m *mill) control(_ netip.AddrPort, datagram []byte) { m.response, _ = gtp.Parse(datagram) }
func (m *mill) flush()                                    {}
func (m *mill) user(netip.AddrPort, uint8, []byte)        {}
func (m *mill) mobility(netip.AddrPort, []byte)           {}

// grind runs the gateway until it has nothing more to do.
func (m *mill) grind() {
	for !m.Journal.Idle() {
		for _, action := range must(m.Journal.Commit()) {
			action()
		}
		for _, request := range m.requests {
			m.gateway.Answered(request, m.answers[request.Header().Application])
		}
		m.requests = m.requests[:0]
	}
}

func (m *mill) ask(message []byte) {
	m.sequence++
	binary.BigEndian.PutUint32(message[8:], uint32(m.sequence)<<8)
	m.gateway.receiveControl(netip.AddrPortFrom(lab.SGWAddress, gtp.ControlPort), message)
	if m.grind(); m.response.Sequence != m.sequence || m.response.IEs.Cause() != gtp.Accepted {
		panic(fmt.Sprintf("the response is %+v", m.response))
	}
}

func (m *mill) attach() mobile.TEID {
	m.ask(m.create)
	return m.response.IEs.Tunnel(gtp.FTEID.Instance(1)).TEID
}

func (m *mill) attachAndDetach() {
	m.ask(gtp.Begin(gtp.Header{Type: gtp.DeleteSessionRequest, TEID: m.attach()}).Bytes())
}

// updater attaches, and returns what spends the session's grant and has it renewed.
func (m *mill) updater() func() {
	key := m.gateway.identity.ControlKey.Reveal(m.attach())
	var used mobile.Volume
	return func() {
		used.Up += 1e8
		m.gateway.withSession(key, func(t turn) {
			t.kernel.Preset(0, used, 0)
			t.advance()
		})
		if m.Journal.Idle() {
			panic("there was no update")
		}
		m.grind()
	}
}

func TestAllocations(t *testing.T) {
	m := newMill(t)
	if count := testing.AllocsPerRun(200, m.attachAndDetach); count > 135 {
		t.Errorf("an attach and a detach allocate %v times", count)
	}
	if count := testing.AllocsPerRun(200, m.updater()); count > 32 {
		t.Errorf("a Gy update allocates %v times", count)
	}
}

func TestAQuietSessionSleepsInLittleRoom(t *testing.T) {
	m := newMill(t)
	key := m.gateway.identity.ControlKey.Reveal(m.attach())
	m.gateway.machines.Do(shardOfKey(key), func(machine *machine, _ *shard.Step) {
		e := machine.roster.entry(key)
		if !e.asleep() {
			t.Error("it is awake")
		} else if size := len(machine.roster.shelf.Get(e.record)) + int(unsafe.Sizeof(*e)); size > 700 {
			t.Errorf("it takes %d octets", size)
		}
	})
}

func BenchmarkAttachAndDetach(b *testing.B) {
	for m := newMill(b); b.Loop(); {
		m.attachAndDetach()
	}
}

func BenchmarkGyUpdate(b *testing.B) {
	for update := newMill(b).updater(); b.Loop(); {
		update()
	}
}

func must[Value any](value Value, err error) Value {
	if err != nil {
		panic(err)
	}
	return value
}

// kernel is the real XDP program, which outlives the simulated processes. Its goroutine must stay in the rig's namespace.
type kernel struct {
	*lab.Rig
	plane *ebpf.Plane
	key   gtp.Key
}

func newKernel(t testing.TB) *kernel {
	k := &kernel{Rig: must(lab.NewRig()), key: gtp.NewKey()}
	must(0, k.Gateway.Enter())
	t.Cleanup(func() { _, _ = k.plane.Close(), k.Close() })
	return k
}

func (k *kernel) open(c ebpf.Config, log *slog.Logger) (*ebpf.Plane, error) {
	if c.PinDir = ""; k.plane == nil {
		k.plane = must(ebpf.Open(c, log))
	}
	return k.plane, nil
}
