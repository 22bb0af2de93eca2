package bindings

import (
	"time"

	"github.com/cilium/ebpf"
)

// These are the structures of c/layout.h, which explains their fields.

// Session is all that a packet on the default bearer and the first bucket touches.
type Session = cSession

// Details is the rest of a session.
type Details = cDetails

// Bearer is the two ends of a tunnel.
type Bearer = cBearer

// Bucket is the counters and limits of one kind of traffic.
type Bucket = cBucket

// ExtraLimits is a bucket's limits of time, direction and credit pool.
type ExtraLimits = cExtraLimits

// CreditPool is weighted credit that buckets share.
type CreditPool = cCreditPool

// Monitor is a usage monitor.
type Monitor = cMonitor

// Filter is one SDF filter, with the action of its rule.
type Filter = cFilter

// Settings is the program's configuration.
type Settings = cSettings

// AddressPool leads IPv4 addresses to slots.
type AddressPool = cAddressPool

// PrefixPool leads IPv6 /64s to slots.
type PrefixPool = cPrefixPool

// Address is an IPv6 address, or an IPv4 one mapped into IPv6.
type Address = cAddress

// Network is an address and a mask.
type Network = cNetwork

// PerCPU is one CPU's counts and caches.
type PerCPU = cPerCpu

// Common is struct common, the program's global data. The generated type has no names for its parts' types.
type Common struct {
	Settings    Settings
	_           [len(cCommon{}.Alignment)]uint64
	Filters     [len(cCommon{}.Filters)]Filter
	IPv6Peers   [cLayoutMAX_IPV6PEERS]Address
	PrefixSlots [MaxPrefixes]uint32
}

// Page is struct page.
type Page struct {
	Sessions [PageSize]Session
	Details  [PageSize]Details
}

// The constants of enum layout.
const (
	LayoutVersion = uint32(cLayoutLAYOUT_VERSION)
	MaxSlots      = 1 << cLayoutSLOT_BITS
	PageSize      = 1 << cLayoutPAGE_BITS
	Pages         = MaxSlots / PageSize
	MaxPools      = int(cLayoutMAX_ADDRESS_POOLS)
	MaxPrefixes   = uint32(cLayoutMAX_PREFIXES)
	MaxFilters    = int(cLayoutMAX_FILTERS)
	FilterArena   = int(cLayoutFILTER_ARENA)
	Bearers       = int(cLayoutBEARERS)
	Policers      = int(cLayoutPOLICERS)
	CostBits      = uint(cLayoutCOST_BITS)
	None          = uint8(cLayoutNONE) // no bucket, policer or DSCP

	// Tick is the unit of a bucket's busy time.
	Tick = time.Duration(1) << cLayoutTICK_BITS
)

// TickOf returns the tick of a reading of the program's clock. It is never zero, which stands for no packet yet.
func TickOf(now uint64) uint32 { return uint32(now>>cLayoutTICK_BITS) | 1 }

// Direction indexes every pair in the layout.
type Direction = cDirection

// The directions.
const (
	Uplink   = cDirectionUPLINK
	Downlink = cDirectionDOWNLINK
)

// State is that of a session's slot.
type State = cState

// The states.
const (
	Free     = cStateFREE
	Prepared = cStatePREPARED
	Live     = cStateLIVE
	Stopped  = cStateSTOPPED
	Diverted = cStateDIVERTED
)

// The flags of Bucket.Mode.
const (
	HasExtraLimits = uint32(cModeHAS_EXTRA_LIMITS)
	Holds          = uint32(cModeHOLDS)
	Restricts      = uint32(cModeRESTRICTS)
)

// The values of Filter.Verdict.
const (
	Block    = uint8(cVerdictBLOCK)
	Allow    = uint8(cVerdictALLOW)
	Redirect = uint8(cVerdictREDIRECT)
)

// The indexes of Filter.Policers and Filter.Costs.
const (
	OfRule   = cPolicerOF_RULE
	OfBearer = cPolicerOF_BEARER
)

// The parts of Filter.Key.
const (
	ProtocolShift = uint(cKeyPROTOCOL_SHIFT)
	TOSShift      = uint(cKeyTOS_SHIFT)
	RemoteShift   = uint(cKeyREMOTE_SHIFT)
	HasPorts      = uint64(cKeyHAS_PORTS)
	IsDownlink    = uint64(cKeyIS_DOWNLINK)
	IsIPv6        = uint64(cKeyIS_IPV6)
)

// Objects are the loaded program and its maps, apart from the global data.
type Objects struct {
	Program *ebpf.Program `ebpf:"tollgate"`
	PerCPU  *ebpf.Map     `ebpf:"processors"`
	Pages   *ebpf.Map     `ebpf:"pages"`
	Wakeups *ebpf.Map     `ebpf:"wakeups"`
}

// Close releases the objects. Those that are pinned or attached stay in the kernel.
func (o *Objects) Close() error { return _CClose(o.Program, o.Pages, o.PerCPU, o.Wakeups) }

// The names in the program's specification of the maps that are pinned.
const (
	PagesMap  = cMapPages
	PerCPUMap = cMapProcessors
	CommonMap = ".bss"
)

// Spec returns the program and its maps as they were compiled.
func Spec() (*ebpf.CollectionSpec, error) { return loadC() }
