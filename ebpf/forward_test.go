package ebpf

import (
	"bytes"
	"encoding/binary"
	"errors"
	"net/netip"
	"slices"
	"testing"

	"github.com/tollgate-pgw/tollgate/internal/protocol/flow"
	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/meter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/protocol/packet"
	"github.com/tollgate-pgw/tollgate/internal/testkit/lab"
)

func TestUplinkIsDecapsulated(t *testing.T) {
	f := newFixture(t)
	ip := lab.Datagram(handset, remote, 100)
	headed := func(flags byte, options ...byte) []byte {
		message := lab.GPDU(f.teid, append(options, ip...))
		message[0] = flags
		return lab.Tunnelled(message)
	}
	for name, frame := range map[string][]byte{
		"plain":                        f.up(ip),
		"sequence number":              headed(0x32, 0, 9, 0, 0),
		"extension type without E bit": headed(0x32, 0, 9, 0, 0x85),
		"two extensions":               headed(0x34, 0, 0, 0, 0x85, 1, 0, 0, 0xc0, 2, 0, 0, 0, 0, 0, 0, 0),
		"trailing octets":              f.up(append(bytes.Clone(ip), 1, 2, 3)),
	} {
		outcome, out := f.run(f.AccessIndex, frame)
		if outcome != "forwarded" || !bytes.Equal(out[:6], lab.InternetLink) || !bytes.Equal(out[14:], edited(ip, 8, 63)) {
			t.Errorf("%s: %s, %x", name, outcome, out)
		}
	}
	f.expectCount(0, 500, 0)
}

func TestDownlinkIsEncapsulatedAndMarked(t *testing.T) {
	f := newFixture(t)
	dedicated := mobile.Tunnel{Address: lab.SGWAddress, TEID: 99}
	f.teid = f.session.NewTEID()
	f.session.SetBearer(3, f.teid, dedicated)
	ip := lab.Datagram(remote, handset, 30)
	for tunnel, rule := range map[mobile.Tunnel]Rule{sgw: {}, dedicated: {Bearer: 3, DSCP: 46}} {
		rule.Filters, rule.Open, rule.Counted = anyFlow, flow.Both, true
		f.enforce(rule)
		_, out := f.run(f.SGiIndex, lab.Frame(append(bytes.Clone(ip), make([]byte, 16)...))) // padded, as Ethernet does
		want := packet.AppendUDP(nil, netip.AddrPortFrom(lab.GatewayAddress, binary.BigEndian.Uint16(out[34:])|0xc000), netip.AddrPortFrom(lab.SGWAddress, 2152), lab.GPDU(tunnel.TEID, edited(ip, 8, 63)))
		if want = edited(want, 1, rule.DSCP<<2); !bytes.Equal(out[:6], lab.SGWLink) || !bytes.Equal(out[14:], want) {
			t.Errorf("got  %x\nwant %x", out[14:], want)
		}
		up := lab.Datagram(handset, remote, 30)
		if _, out := f.run(f.AccessIndex, f.up(up)); !bytes.Equal(out[14:], edited(edited(up, 8, 63), 1, rule.DSCP<<2)) {
			t.Errorf("uplink left as %x", out[14:])
		}
	}
	f.expectCount(0, 60, 60)
}

func TestWhatIsNotForwardedIsNotCharged(t *testing.T) {
	f := newFixture(t, func(c *Config) {
		c.Peers = []netip.Prefix{netip.MustParsePrefix("192.0.2.0/28"), netip.MustParsePrefix("203.0.113.0/28")}
	})
	stale := f.teid
	f.attach()
	up, down := lab.Datagram(handset, remote, 100), lab.Datagram(remote, handset, 100)
	to := func(address string) []byte { return f.up(lab.Datagram(handset, netip.MustParseAddrPort(address), 100)) }
	endless := lab.GPDU(f.teid, append([]byte{0, 0, 0, 0x85, 0, 0, 0, 0}, up...))
	endless[0] = 0x34
	for name, test := range map[string]struct {
		ingress uint32
		frame   []byte
		want    string
	}{
		"forged source":        {f.AccessIndex, f.up(edited(up, 15, 8)), "forged_source"},
		"stale TEID":           {f.AccessIndex, lab.Tunnelled(lab.GPDU(stale, up)), "slow_path"},
		"stranger":             {f.AccessIndex, lab.Frame(edited(f.up(up)[14:], 15, 200)), "unknown_peer"},
		"cut short":            {f.AccessIndex, f.up(up[:99]), "malformed"},
		"not IP inside":        {f.AccessIndex, f.up(edited(up, 0, 0x55)), "malformed"},
		"empty extension":      {f.AccessIndex, lab.Tunnelled(endless), "malformed"},
		"TTL":                  {f.AccessIndex, f.up(edited(up, 8, 1)), "slow_path"},
		"GTP in GTP":           {f.AccessIndex, to("192.0.2.1:2152"), "forbidden_destination"},
		"GTP to an S-GW":       {f.AccessIndex, to("203.0.113.9:2123"), "forbidden_destination"},
		"our other address":    {f.AccessIndex, to("198.51.100.1:22"), "forbidden_destination"},
		"the access network":   {f.AccessIndex, to("192.0.2.2:22"), "forbidden_destination"},
		"multicast":            {f.AccessIndex, to("224.0.0.5:9"), "forbidden_destination"},
		"unknown neighbour":    {f.AccessIndex, to("198.51.100.77:9"), "slow_path"},
		"too big for SGi":      {f.AccessIndex, f.up(lab.Datagram(handset, remote, 1501)), "slow_path"},
		"too big for S5":       {f.SGiIndex, lab.Frame(lab.Datagram(remote, handset, 1565)), "slow_path"},
		"unused address":       {f.SGiIndex, lab.Frame(edited(down, 19, 8)), "no_session"},
		"address without slot": {f.SGiIndex, lab.Frame(edited(down, 18, 8)), "no_session"},
		"other traffic":        {f.SGiIndex, lab.Frame(edited(down, 17, 46)), "passed"},
		"echo":                 {f.AccessIndex, lab.Tunnelled(gtp.UserMessage{Type: gtp.UserEchoRequest}.Append(nil)), "passed"},
		"tunnel from outside":  {f.SGiIndex, f.up(up), "passed"},
	} {
		if got, _ := f.run(test.ingress, test.frame); got != test.want {
			t.Errorf("%s: %s, want %s", name, got, test.want)
		}
	}
	f.expectCount(0, 0, 0)
}

func TestFirstMatchingRuleDecides(t *testing.T) {
	f := newFixture(t)
	rule := func(bucket meter.Bucket, directions, open flow.Directions, text string) Rule {
		filter := must(flow.Parse(text))
		filter.Directions = directions
		return Rule{Filters: []flow.Filter{filter}, Open: open, Counted: true, Bucket: bucket}
	}
	rules := slices.Repeat([]Rule{
		rule(1, flow.Both, flow.Both, "permit out 6 from any to any"),
		rule(1, flow.Both, flow.Both, "permit out 17 from 203.0.112.0/24 to any"),
		rule(1, flow.Both, flow.Both, "permit out 17 from any 1-442,444-65535 to any"),
		rule(1, flow.Both, flow.Both, "permit out 17 from any to any 443"),
		rule(1, flow.Both, flow.Both, "permit out ip from any to 10.45.0.8"),
	}, 20)
	f.enforce(rules...)
	f.expectUp(100, "no_rule")
	rules = append(rules,
		rule(7, flow.Downlink, flow.Both, "permit out 17 from 203.0.113.0/24 80,400-500 to 10.45.0.0/16 40000"),
		rule(2, flow.Both, flow.Uplink, "permit out ip from any to assigned"))
	f.enforce(rules...)
	f.expectUp(100, "forwarded")
	f.expectDown(200, "forwarded")
	if got, _ := f.run(f.SGiIndex, lab.Frame(edited(lab.Datagram(remote, handset, 100), 6, 0, 9))); got != "slow_path" {
		t.Errorf("a fragment: %s", got)
	}
	f.expectCount(1, 0, 0)
	f.expectCount(2, 100, 0)
	f.expectCount(7, 0, 200)
	if _, err := f.plane.Compile(flow.UE{Address: handset.Addr()}, append(rules, rules...)); !errors.Is(err, ErrNoRoom) {
		t.Errorf("too many filters: %v", err)
	}
}

func TestRatesArePolicedBeforeTheDebit(t *testing.T) {
	slow := mobile.Rates{Up: 800} // 100 octets take a second
	for name, test := range map[string]struct {
		ambr   mobile.Rates
		rule   Rule
		second string
	}{
		"APN-AMBR":                    {slow, Rule{}, "over_rate"},
		"rule":                        {mobile.Rates{}, Rule{Rate: slow}, "over_rate"},
		"bearer":                      {mobile.Rates{}, Rule{Bearer: 1, Guaranteed: true, BearerRate: slow}, "over_rate"},
		"guaranteed, outside of AMBR": {slow, Rule{Bearer: 1, Guaranteed: true}, "forwarded"},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t)
			test.rule.Filters, test.rule.Open, test.rule.Counted = anyFlow, flow.Both, true
			f.enforce(test.rule)
			f.session.SetAMBR(test.ambr)
			f.expectUp(1000, "forwarded")
			f.expectUp(1000, test.second)
			f.expectDown(1000, "forwarded")
			f.expectCount(0, map[string]mobile.Octets{"over_rate": 1000, "forwarded": 2000}[test.second], 1000)
		})
	}
}
