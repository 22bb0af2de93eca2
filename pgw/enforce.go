package pgw

import (
	"log/slog"
	"math"
	"net/netip"
	"net/url"
	"time"

	"github.com/tollgate-pgw/tollgate/ebpf"
	"github.com/tollgate-pgw/tollgate/internal/protocol/flow"
	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/pgw/internal/portal"
	"github.com/tollgate-pgw/tollgate/policy"
)

// describeToKernel gives a slot all that it needs besides rules and credit.
func (t turn) describeToKernel() {
	t.kernel.SetPrefix(t.Connection.Prefix)
	if apn := t.m.Config().Gateway.APN(t.Connection.APN); apn != nil && apn.ClampMSS {
		t.kernel.ClampTo(t.mtu())
	} else {
		t.kernel.ClampTo(0)
	}
	t.programTunnels()
}

func (t turn) programTunnels() {
	var bearers [ebpf.MaxBearers]*bearer
	for _, b := range t.Bearers {
		if b.Number < len(bearers) {
			bearers[b.Number] = b
		}
	}
	// The handset may use a new bearer before the S-GW's response has reached us.
	if c := t.Call; c != nil && c.Type == gtp.CreateBearerRequest {
		bearers[c.Bearer.Number] = c.Bearer
	}
	if t.Binding != nil {
		t.kernel.MakeBare()
	}
	for number, b := range bearers {
		switch {
		case b == nil:
			t.kernel.SetBearer(number, 0, mobile.Tunnel{})
		case number == 0:
			t.kernel.SetBearer(number, b.TEID, t.downlinkOf(b))
		default:
			t.kernel.SetBearer(number, b.TEID, b.Peer)
		}
	}
}

func (t turn) compile(rules []policy.Rule, defaultClass mobile.Class) (ebpf.List, error) {
	compiled := make([]ebpf.Rule, 0, 8) // a fixed size can stay on the stack
	for i := range rules {
		r, class := &rules[i], classOf(&rules[i], defaultClass)
		out := ebpf.Rule{Filters: r.Filters, Open: flow.Both &^ r.Closed, Rate: r.QoS.Maximum, Monitors: t.Policy.MonitorsOf(r)}
		if t.Suspended {
			out.Open &^= flow.Downlink
		}
		out.Bucket, out.Counted = t.Charging.Bucket(t.need(r, defaultClass))
		if b := t.bearerOf(class); b != nil && class != defaultClass {
			out.Bearer, out.BearerRate, out.Guaranteed = b.Number, b.QoS.Maximum, b.QoS.Maximum != mobile.Rates{}
		}
		for _, marking := range t.m.Config().Gateway.Marking {
			if marking.QCI == class.QCI {
				out.DSCP = marking.DSCP
			}
		}
		compiled = append(compiled, out)
	}
	return t.m.plane.Compile(t.Connection.UE(), compiled)
}

// unenforced stands for the rules of a session that has yet to give the kernel any.
const unenforced = ebpf.List(math.MaxUint32)

// enforce has the kernel take the rules in force, as soon as they are durable: a
// restart must know every bucket that they lead to. It reports whether there was room.
func (t turn) enforce() bool {
	list, err := t.compile(t.Policy.InForce(), t.Connection.QoS.Class)
	if err != nil {
		t.m.complain("the kernel has no room for more distinct filters")
		return false
	}
	kernel := t.kernel
	switch {
	case t.rules == unenforced: // new, or as it was stored
		kernel.Enforce(list)
	case list == t.rules:
		t.m.plane.Release(list)
	case t.flipped == t.step.Now && !kernel.Enforces(t.rules): // not ahead of one that this step has made already
		t.step.Then(func() { kernel.Enforce(list) })
	default:
		t.flipped = t.step.Now
		t.step.First(func() { kernel.Enforce(list) })
	}
	if t.rules = list; !kernel.Enforces(list) {
		t.wakeAt(t.step.Now + 1)
	}
	kernel.SetAMBR(t.Connection.AMBR)
	return true
}

// allowFree sets what the buckets that run out of final units still pass.
func (t turn) allowFree() {
	var rules []ebpf.Rule
	for _, r := range t.Charging.Restrictions() {
		allowed := r.Filters
		for _, name := range r.Names {
			if rule := t.m.Config().Gateway.Rule(name); rule != nil {
				allowed = append(allowed, rule.Filters...)
			}
		}
		if r.Page != nil {
			allowed = append(allowed, t.wayToTopUp(r.Page)...)
		}
		rules = append(rules, ebpf.Rule{Filters: allowed, Open: flow.Both, Counted: true, Bucket: r.Bucket})
		if r.Page != nil {
			rules = append(rules, ebpf.Rule{Filters: plainHTTP, Redirect: true, Counted: true, Bucket: r.Bucket})
		}
	}
	if len(rules) == 0 {
		t.kernel.AllowFree(0)
		return
	}
	list, err := t.m.plane.Compile(t.Connection.UE(), rules)
	if err != nil {
		t.m.complain("too many filters for what stays reachable without credit: nothing does", slog.String("imsi", string(t.Connection.IMSI)))
	}
	t.kernel.AllowFree(list)
}

var plainHTTP = []flow.Filter{{Directions: flow.Uplink, Protocol: flow.TCP, Remote: flow.End{Ports: []flow.Ports{{First: 80, Last: 80}}}}}

// wayToTopUp returns the filters for the page and for DNS. Only the APN's own
// servers are free, if it has any: port 53 of any host would be a free tunnel.
func (t turn) wayToTopUp(page *url.URL) (filters []flow.Filter) {
	allow := func(network netip.Prefix, ports ...flow.Ports) {
		filters = append(filters, flow.Filter{Directions: flow.Both, Remote: flow.End{Network: network, Ports: ports}})
	}
	dns := flow.Ports{First: 53, Last: 53}
	servers := t.m.Config().Gateway.APN(t.Connection.APN).DNS
	for _, server := range servers {
		allow(netip.PrefixFrom(server, server.BitLen()), dns)
	}
	if len(servers) == 0 {
		allow(netip.Prefix{}, dns)
	}
	for _, network := range t.m.Config().Gateway.Charging.TopUp {
		allow(network)
	}
	addresses, settled := t.m.pages.Addresses(page.Hostname())
	for _, address := range addresses {
		allow(netip.PrefixFrom(address.Unmap(), address.Unmap().BitLen()))
	}
	if t.wakeAt(t.step.Now.Add(portal.Refresh)); !settled {
		t.wakeAt(t.step.Now.Add(100 * time.Millisecond))
	}
	return filters
}
