package pgw_test

import (
	"fmt"
	"log/slog"
	"maps"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/tollgate-pgw/tollgate/charging/ocs"
	"github.com/tollgate-pgw/tollgate/charging/proxy"
	"github.com/tollgate-pgw/tollgate/ebpf"
	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/flow"
	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/protocol/packet"
	"github.com/tollgate-pgw/tollgate/internal/state/store"
	"github.com/tollgate-pgw/tollgate/internal/testkit/lab"
	"github.com/tollgate-pgw/tollgate/internal/testkit/simnet"
	"github.com/tollgate-pgw/tollgate/pgw"
	"github.com/tollgate-pgw/tollgate/policy/pcrf"
)

const worldConfig = `
node: {host: pgw.sim, plmns: [001-01]}
diameter:
  peers: [{host: pcrf.sim, address: ":1", updates: %[1]s}, {host: ocs.sim, address: ":1"}, {host: proxy.sim, address: ":1"}]
roaming: {partners: [{plmn: 999-070, ocs: [ocs.sim], via: proxy}]}
gateway:
  access: {interface: s5, address: 192.0.2.1}
  sgi: {interface: sgi}
  pcrf: [pcrf.sim]
  ocs: [ocs.sim]
  proxy_ocs: [proxy.sim]
  apns: [{name: internet, pools: [10.45.0.0/28]}]
  records: {formats: []}
  gtp: {echo: 1000h}
  checkpoint: 1s
ocs: {grant: 20kB, default_balance: %[2]d}
proxy_ocs: {slice: 6kB, idle_timeout: 1h}
pcrf: {retry: 20s}
`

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

func (k *kernel) wipe() {
	for _, session := range k.plane.Sessions {
		session.Free()
	}
}

// world is a gateway, a PCRF, a proxy OCS and an OCS, each on a simulated host, and an S-GW.
type world struct {
	*simnet.Net
	*kernel
	config  *config.Config
	hosts   map[string]*simnet.Host
	gateway *pgw.Simulated
	pcrf    *pcrf.Server
	ocs     *ocs.Server
	proxy   *proxy.Server

	handsets  map[mobile.TEID]*handset
	responses map[gtp.Sequence][]byte
	serial    uint32
	// cause gives the S-GW's answer to a request, or zero for silence.
	cause       func() gtp.Cause
	watchGTP    func(fromGateway bool, m gtp.Message) bool
	losslessGTP bool
}

// handset is one attach, as the S-GW knows it.
type handset struct {
	imsi      mobile.IMSI
	local     mobile.TEID
	control   mobile.TEID
	address   netip.Addr
	cause     gtp.Cause
	bearers   map[mobile.EBI]mobile.TEID
	classes   map[mobile.EBI]uint8
	delivered mobile.Octets
	waiting   []byte // the request that has no response yet
}

func newWorld(k *kernel, seed uint64, procedure config.Procedure, balance mobile.Octets) *world {
	w := &world{
		Net: simnet.New(seed), kernel: k, config: must(config.Parse("world", fmt.Appendf(nil, worldConfig, procedure, balance))),
		hosts: map[string]*simnet.Host{}, handsets: map[mobile.TEID]*handset{}, responses: map[gtp.Sequence][]byte{},
		cause: func() gtp.Cause { return gtp.Accepted }, watchGTP: func(bool, gtp.Message) bool { return true },
	}
	log := slog.New(slog.DiscardHandler)
	w.config.Diameter.Peers = append(w.config.Diameter.Peers, config.Peer{Host: "pgw.sim", Updates: procedure})
	w.hosts["ocs"] = w.Add("ocs.sim", func(h *simnet.Host) {
		w.ocs = must(ocs.New(w.config.OCS, h.Journal, h))
		h.Server, h.Wake = w.ocs, w.ocs.WakeDue
	})
	w.hosts["pcrf"] = w.Add("pcrf.sim", func(h *simnet.Host) {
		w.pcrf = must(pcrf.New(w.config, h.Journal, h, log))
		h.Server, h.Client, h.Wake = w.pcrf, w.pcrf, w.pcrf.WakeDue
	})
	w.hosts["proxy"] = w.Add("proxy.sim", func(h *simnet.Host) {
		w.proxy = must(proxy.New(w.config, h.Journal, h, log))
		h.Server, h.Client, h.Wake = w.proxy, w.proxy, w.proxy.WakeDue
	})
	w.hosts["pgw"] = w.Add("pgw.sim", func(h *simnet.Host) {
		w.gateway = must(pgw.Simulation{Config: w.config, Journal: h.Journal, Network: h, Key: k.key, OpenPlane: k.open, Send: w.control}.Start())
		h.Client, h.Wake = w.gateway, w.gateway.WakeDue
	})
	return w
}

func (w *world) postGTP(from, to diameter.Host, land func()) {
	weather := w.Faults
	if w.losslessGTP {
		w.Faults = simnet.Faults{InOrder: true}
	}
	w.Post(from, to, land)
	w.Faults = weather
}

func (w *world) control(_ uint16, _ netip.AddrPort, datagram []byte) {
	if m := must(gtp.Parse(datagram)); w.watchGTP(true, m) {
		w.postGTP("pgw.sim", "sgw", func() { w.sgwTakes(m) })
	}
}

func (w *world) sgwSends(datagram []byte) {
	if w.watchGTP(false, must(gtp.Parse(datagram))) {
		w.postGTP("sgw", "pgw.sim", func() {
			w.gateway.Receive(gtp.ControlPort, netip.AddrPortFrom(lab.SGWAddress, gtp.ControlPort), datagram)
		})
	}
}

func (w *world) sgwTakes(m gtp.Message) {
	if m.Type == gtp.EchoRequest {
		w.sgwSends(gtp.Echo(gtp.EchoResponse, m.Sequence, 0))
	}
	for _, h := range w.handsets {
		if waiting, _ := gtp.Parse(h.waiting); waiting.Type+1 != m.Type || waiting.Sequence != m.Sequence {
			continue
		}
		if h.waiting = nil; m.Type == gtp.CreateSessionResponse {
			if h.cause = m.IEs.Cause(); h.cause == gtp.Accepted {
				h.control, h.address = m.IEs.Tunnel(gtp.FTEID.Instance(1)).TEID, m.IEs.Addresses().Address
				h.bearers[5] = m.IEs.Find(gtp.BearerContext).Tunnel(gtp.FTEID.Instance(2)).TEID
			}
		}
	}
	if h := w.handsets[m.TEID]; h != nil && m.Type >= gtp.CreateBearerRequest && h.control != 0 {
		if w.responses[m.Sequence] == nil {
			w.responses[m.Sequence] = w.obey(h, m)
		}
		if response := w.responses[m.Sequence]; len(response) > 0 {
			w.sgwSends(response)
		}
	}
}

func (w *world) obey(h *handset, m gtp.Message) []byte {
	b := gtp.Begin(gtp.Header{Type: m.Type + 1, TEID: h.control, Sequence: m.Sequence})
	if m.Type == gtp.DeleteBearerRequest {
		if m.IEs.EBI() != 0 {
			clear(h.bearers)
		}
		for ebi := range m.IEs.All(gtp.EBI.Instance(1)) {
			delete(h.bearers, mobile.EBI(ebi[0]))
		}
		return b.Cause(gtp.Accepted).Bytes()
	}
	context, cause := m.IEs.Find(gtp.BearerContext), w.cause()
	ebi := context.EBI()
	switch {
	case cause == 0:
		return []byte{}
	case m.Type == gtp.CreateBearerRequest && cause == gtp.Accepted:
		for ebi = 6; h.bearers[ebi] != 0; {
			ebi++
		}
		qos, _ := context.QoS()
		h.bearers[ebi], h.classes[ebi] = context.Tunnel(gtp.FTEID.Instance(1)).TEID, qos.Class.QCI
	}
	return b.Cause(cause).Group(gtp.BearerContext, func() {
		b.Octets(gtp.EBI, byte(ebi)).Cause(cause).Tunnel(gtp.FTEID.Instance(2), gtp.DialectOf(mobile.S5).PeerUser, mobile.Tunnel{Address: lab.SGWAddress, TEID: h.local + mobile.TEID(ebi)})
	}).Bytes()
}

func (w *world) request(h *handset, message []byte) {
	h.waiting = message
	w.sgwSends(message)
}

func (w *world) begin(h *handset, kind gtp.Type) *gtp.Builder {
	w.serial++
	return gtp.Begin(gtp.Header{Type: kind, TEID: h.control, Sequence: gtp.Sequence(w.serial)})
}

// pass lets time pass, with the S-GW repeating its requests each second.
func (w *world) pass(d time.Duration) {
	for ; d > 0; d -= time.Second {
		before := w.Now
		if w.Run(min(d, time.Second)); w.Now/1000 != before/1000 {
			for _, teid := range slices.Sorted(maps.Keys(w.handsets)) {
				if waiting := w.handsets[teid].waiting; waiting != nil {
					w.sgwSends(waiting)
				}
			}
		}
	}
}

func (w *world) attach(imsi mobile.IMSI) *handset {
	w.serial++
	h := &handset{imsi: imsi, local: mobile.TEID(w.serial << 4), bearers: map[mobile.EBI]mobile.TEID{}, classes: map[mobile.EBI]uint8{}}
	w.handsets[h.local] = h
	create := gtp.CreateSession{
		Control: mobile.Tunnel{Address: lab.SGWAddress, TEID: h.local}, User: mobile.Tunnel{Address: lab.SGWAddress, TEID: h.local + 5}, Families: flow.IPv4,
		Connection: mobile.Connection{IMSI: imsi, APN: "internet", Bearer: 5, Access: mobile.Access{RAT: mobile.EUTRAN}, QoS: mobile.QoS{Class: mobile.Class{QCI: 9, Priority: 9}}},
	}
	w.request(h, create.Request(gtp.Sequence(w.serial), 0))
	return h
}

func (w *world) detach(h *handset) {
	w.request(h, w.begin(h, gtp.DeleteSessionRequest).Bytes())
}

func (w *world) move(h *handset, rat mobile.RAT) {
	w.request(h, w.begin(h, gtp.ModifyBearerRequest).Access(mobile.Access{RAT: rat}).Bytes())
}

// send runs one packet through the kernel, and returns the frame that leaves, if any. The kernel's wake-up may be lost.
func (w *world) send(h *handset, uplink bool, port uint16, size int) []byte {
	ours, theirs := netip.AddrPortFrom(h.address, 9), netip.AddrPortFrom(lab.InternetAddress, port)
	ingress, frame := w.SGiIndex, lab.Frame(lab.Datagram(theirs, ours, size))
	if uplink {
		ingress, frame = w.AccessIndex, lab.Tunnelled(lab.GPDU(h.bearers[5], lab.Datagram(ours, theirs, size)))
	}
	verdict, out, err := lab.Run(w.plane.Program(), ingress, frame, 1)
	if must(0, err); !w.Chance(w.Faults.Loss) {
		w.gateway.WakeSession(h.address)
	}
	if verdict != lab.Redirected {
		return nil
	}
	if !uplink { // the address may be another's by now
		h = w.handsets[tunnelOf(out)&^15]
	}
	h.delivered += mobile.Octets(size)
	return out
}

func tunnelOf(frame []byte) mobile.TEID {
	m, _ := gtp.ParseUser(frame[lab.EthernetSize+packet.IPv4Size+packet.UDPSize:])
	return m.TEID
}

func (w *world) delivered(imsi mobile.IMSI) (octets mobile.Octets) {
	for _, h := range w.handsets {
		if h.imsi == imsi {
			octets += h.delivered
		}
	}
	return octets
}

// calm ends the bad weather, and lets all that is under way finish.
func (w *world) calm() {
	w.Faults, w.cause = simnet.Faults{InOrder: w.Faults.InOrder}, func() gtp.Cause { return gtp.Accepted }
	for _, h := range w.hosts {
		h.CrashAt = func(int) bool { return false }
	}
	w.pass(2 * time.Minute)
}

// leftovers says what is still open anywhere.
func (w *world) leftovers() string {
	slots, held := 0, w.gateway.Held("internet")
	for range w.plane.Sessions {
		slots++
	}
	gateway := w.hosts["pgw"]
	left := map[string]int{
		"gateway sessions": held.Sessions, "stored sessions": gateway.Keys(store.GatewaySessions), "parcels": gateway.Keys(store.GatewayOutbox),
		"replies": held.ResponseBlocks, "kernel slots": slots, "addresses": 14 - held.FreeAddresses,
		"OCS sessions": w.ocs.Sessions(), "PCRF sessions": w.pcrf.Sessions(), "first legs": w.proxy.Sessions(), "second legs": w.proxy.OutboxSize(),
	}
	if maps.DeleteFunc(left, func(_ string, count int) bool { return count == 0 }); len(left) == 0 {
		return ""
	}
	return fmt.Sprint(left)
}
