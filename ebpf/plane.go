// Package ebpf is the user plane: it loads the XDP program, owns its pinned
// maps and links, and forwards in Go the packets that the program leaves to it.
// Without the program, that slow path is the whole user plane.
//
// Sessions live in arrays that are mapped into this process, so reading a
// counter or raising a limit is a memory access and may be done under a lock.
// The program keeps running when the process is gone. It trusts the maps, so
// every field that it may be reading is written atomically, in an order that
// is safe at every point.
package ebpf

import (
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"sync/atomic"
	"time"

	cilium "github.com/cilium/ebpf"
	bpflink "github.com/cilium/ebpf/link"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/tollgate-pgw/tollgate/ebpf/internal/xdp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
)

// Config says where the user plane stands.
type Config struct {
	Access, SGi       string     // interface names; they may be the same
	Address, Address6 netip.Addr // either may be invalid
	Userspace         bool       // no BPF is used
	PinDir            string     // empty: nothing outlives the process
	Key               gtp.Key
	Pools             []Pool
	Prefixes          []Pool         // of IPv6 /64s; their bases count prefixes, not slots
	Peers             []netip.Prefix // where GTP-U may come from; empty for anywhere

	// Clock, if set, is the monotonic time of a plane in memory: of its deadlines, busy time and policers.
	Clock func() time.Duration
}

// Slot is a session's place in the kernel.
type Slot uint32

// The limits of the map layout.
const (
	MaxSlots    = 1 << xdp.XLayoutSLOT_BITS
	MaxPools    = int(xdp.XLayoutMAX_ADDRESS_POOLS)
	MaxPrefixes = uint32(xdp.XLayoutMAX_PREFIXES)
	pageSize    = 1 << xdp.XLayoutPAGE_BITS
)

// Pool is a range of handset addresses whose nth lives in slot Base+n, for the first Slots of them.
type Pool struct {
	Network netip.Prefix `cbor:"1,keyasint,omitzero"`
	Base    Slot         `cbor:"2,keyasint,omitzero"`
	Slots   uint32       `cbor:"3,keyasint,omitzero"`
}

// page is the program's struct page.
type page struct {
	sessions [pageSize]xdp.XSession
	details  [pageSize]xdp.XDetails
}

// Plane is the loaded program and its maps.
type Plane struct {
	config     Config
	log        *slog.Logger
	inMemory   bool
	interfaces [2]*net.Interface // where each direction comes in
	objects    struct {
		xdp.XPrograms
		xdp.XMaps
	}

	ports        [2]int // the same, or the trunks under them
	vlans        [2]uint32
	sgiAddresses []netip.Addr
	common       *commonData
	settings     *xdp.XSettings
	pages        [MaxSlots / pageSize]atomic.Pointer[page]
	pools        atomic.Pointer[pools]
	lists        *arena
	peers        peerTable
	links        []bpflink.Link
	slow         slowPath
	handlers     Handlers
	cleanUp      []func() error
}

// Open loads the program over the maps that are pinned, or over new ones. It
// attaches nothing. Maps of another layout are refused and left untouched.
func Open(config Config, log *slog.Logger) (*Plane, error) {
	if config.Userspace {
		// The two would spend the same grants.
		if _, err := os.Stat(filepath.Join(config.PinDir, commonPin)); err == nil && config.PinDir != "" {
			return nil, fmt.Errorf("an XDP data plane is still pinned in %s: run tollgate drain with dataplane: xdp first", config.PinDir)
		}
		config.PinDir = ""
	}
	p := &Plane{config: config, log: log, peers: peerTable{numbers: map[netip.Addr]uint32{}}}
	for _, step := range []func() error{
		func() error { return CheckPrivileges(config.Userspace) }, p.prepareSlowPath, p.findInterfaces, p.claimPins, p.load,
		func() error { return p.MakeRoom(config.Pools, config.Prefixes) }, p.configure,
	} {
		if err := step(); err != nil {
			return nil, errors.Join(explain(err), p.Close())
		}
	}
	return p, nil
}

var errPrivileges = errors.New("the gateway lacks privileges: run it as root, or with CAP_BPF, CAP_PERFMON and CAP_NET_ADMIN")

// CheckPrivileges says whether this process may run a data plane.
func CheckPrivileges(userspace bool) error {
	var sets [2]unix.CapUserData
	if err := unix.Capget(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &sets[0]); err != nil {
		return err
	}
	has := func(capability int) bool { return sets[capability/32].Effective>>(capability%32)&1 != 0 }
	if has(unix.CAP_NET_ADMIN) && (userspace || has(unix.CAP_SYS_ADMIN) || has(unix.CAP_BPF) && has(unix.CAP_PERFMON)) {
		return nil
	}
	return errPrivileges
}

// explain names the cure for what a host may lack.
func explain(err error) error {
	switch refusal := (*cilium.VerifierError)(nil); {
	case errors.As(err, &refusal), errors.Is(err, cilium.ErrNotSupported), errors.Is(err, unix.ENOSYS):
		return fmt.Errorf("this kernel cannot run the XDP program, which needs Linux 6.1 or later with BPF (or set gateway.dataplane: userspace): %w", err)
	case errors.Is(err, os.ErrPermission):
		return fmt.Errorf("%w (%w)", errPrivileges, err)
	}
	return err
}

func (p *Plane) findInterfaces() (err error) {
	for i, name := range [...]string{p.config.Access, p.config.SGi} {
		if p.interfaces[i], err = net.InterfaceByName(name); err != nil {
			return fmt.Errorf("there is no interface %q: create it, or correct the configuration", name)
		}
		link, _ := netlink.LinkByName(name)
		if p.ports[i] = p.interfaces[i].Index; link != nil && link.Type() == "vlan" {
			p.ports[i], p.vlans[i] = link.Attrs().ParentIndex, uint32(link.(*netlink.Vlan).VlanId)
		}
	}
	addresses, _ := p.interfaces[1].Addrs()
	for _, address := range addresses {
		if own, err := netip.ParsePrefix(address.String()); err == nil && own.Addr().IsGlobalUnicast() {
			p.sgiAddresses = append(p.sgiAddresses, own.Addr())
		}
	}
	return nil
}

func (p *Plane) configure() error {
	s, config := p.settings, p.config
	s.Address, s.Address6, s.Key, s.Vlans = wireOrder(config.Address), wide(config.Address6), config.Key, p.vlans
	s.Interfaces, s.Ports = [2]uint32{uint32(p.interfaces[0].Index), uint32(p.interfaces[1].Index)}, [2]uint32{uint32(p.ports[0]), uint32(p.ports[1])}
	if p.vlans == [2]uint32{} {
		s.Untagged = s.Interfaces
	} else {
		s.Untagged = [2]uint32{}
	}
	for i, peer := range config.Peers {
		mask := net.CIDRMask(128-peer.Addr().BitLen()+peer.Bits(), 128)
		s.Peers[i] = xdp.XNetwork{Address: wide(peer.Masked().Addr()), Mask: wide(netip.AddrFrom16([16]byte(mask)))}
	}
	atomic.StoreUint32(&s.PeerCount, uint32(len(config.Peers)))
	for _, session := range p.Sessions {
		p.lists.adopt(List(session.raw.Filters))
		p.lists.adopt(List(session.more.FreeFilters))
	}
	p.lists.freeGaps()
	return p.SetPools(config.Pools, config.Prefixes)
}

// MTU returns the largest packet that any handset can send or receive, up to what the internet carries.
func (p *Plane) MTU() int {
	return min(p.interfaces[0].MTU-gtp.Overhead(p.config.Address6), p.interfaces[1].MTU, 1500)
}

// Program returns the loaded program, for test runs.
func (p *Plane) Program() *cilium.Program { return p.objects.Tollgate }

// Close lets go of the maps. What is pinned goes on forwarding.
func (p *Plane) Close() (err error) {
	for _, undo := range slices.Backward(p.cleanUp) {
		err = errors.Join(err, undo())
	}
	p.cleanUp = nil
	return err
}

// Count is how many packets in one direction have had one outcome.
type Count struct {
	Direction, Outcome string
	Dropped            bool
	Packets, Octets    uint64 // octets are counted for forwarded packets only
}

var outcomes = [xdp.XOutcomeOUTCOMES]string{
	xdp.XOutcomeFORWARDED: "forwarded", xdp.XOutcomeHELD: "held", xdp.XOutcomeTO_STACK: "slow_path",
	xdp.XOutcomeMALFORMED: "malformed", xdp.XOutcomeNO_SESSION: "no_session", xdp.XOutcomeUNKNOWN_PEER: "unknown_peer",
	xdp.XOutcomeFORGED_SOURCE: "forged_source", xdp.XOutcomeFORBIDDEN_DESTINATION: "forbidden_destination",
	xdp.XOutcomeTTL_EXPIRED: "ttl_expired", xdp.XOutcomeNO_RULE: "no_rule", xdp.XOutcomeGATE_CLOSED: "gate_closed",
	xdp.XOutcomeNO_ROUTE: "no_route", xdp.XOutcomeTOO_BIG: "too_big", xdp.XOutcomeOVER_RATE: "over_rate",
	xdp.XOutcomeNO_CREDIT: "no_credit", xdp.XOutcomeREDIRECTED: "redirected", xdp.XOutcomeABANDONED: "abandoned",
	xdp.XOutcomeSLOW_PATH_FULL: "slow_path_full", xdp.XOutcomeFENCED: "fenced",
}

// Counts returns the program's totals since the maps were made, plus the slow path's since the process started.
func (p *Plane) Counts() ([]Count, error) {
	var processors []xdp.XProcessor
	if !p.config.Userspace {
		if err := p.objects.Processors.Lookup(uint32(0), &processors); err != nil {
			return nil, err
		}
	}
	var counts []Count
	for d, direction := range [...]string{"uplink", "downlink"} {
		for o, outcome := range outcomes {
			count := Count{Direction: direction, Outcome: outcome, Dropped: o > int(xdp.XOutcomeTO_STACK), Packets: p.slow.packets[d][o].Load()}
			if o == int(forwarded) {
				count.Octets = p.slow.octets[d].Load()
			}
			for i := range processors {
				if count.Packets += processors[i].Packets[d][o]; o == int(xdp.XOutcomeFORWARDED) {
					count.Octets += processors[i].Octets[d]
				}
			}
			counts = append(counts, count)
		}
	}
	return counts, nil
}
