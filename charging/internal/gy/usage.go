package gy

import (
	"math"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// Usage is an amount of service.
type Usage struct {
	Volume     mobile.Volume `cbor:"1,keyasint,omitzero"`
	Time       time.Duration `cbor:"2,keyasint,omitzero"`
	Undirected mobile.Octets `cbor:"3,keyasint,omitzero"` // reported by a client that gives no directions
}

// Total is all the octets.
func (u Usage) Total() mobile.Octets { return u.Volume.Total() + u.Undirected }

// maxTime is the most that a CC-Time can say.
const maxTime = math.MaxUint32 * time.Second

// Plus adds, stopping at amounts that no session reaches, so that nothing a peer reports can overflow.
func (u Usage) Plus(other Usage) Usage {
	volume := u.Volume.Plus(other.Volume)
	return Usage{
		Volume:     mobile.Volume{Up: min(volume.Up, mobile.Unlimited), Down: min(volume.Down, mobile.Unlimited)},
		Time:       min(u.Time+other.Time, maxTime),
		Undirected: min(u.Undirected+other.Undirected, mobile.Unlimited),
	}
}

// Less subtracts, stopping at zero.
func (u Usage) Less(other Usage) Usage {
	return Usage{
		Volume:     u.Volume.Less(other.Volume),
		Time:       max(0, u.Time-other.Time),
		Undirected: u.Undirected.Less(other.Undirected),
	}
}

// SplitUsage is usage divided by its side of a tariff change. Each part is one Used-Service-Unit.
type SplitUsage [4]Usage

// The parts of a SplitUsage. The last three are their Tariff-Change-Usage (RFC 8506, 8.27) plus one.
const (
	NoTariffChange = iota
	BeforeTariffChange
	AfterTariffChange
	Indeterminate
)

// Sum adds the parts.
func (s SplitUsage) Sum() Usage {
	return s[NoTariffChange].Plus(s[BeforeTariffChange]).Plus(s[AfterTariffChange]).Plus(s[Indeterminate])
}

// IsEmpty reports whether nothing was used.
func (s *SplitUsage) IsEmpty() bool { return *s == SplitUsage{} }
