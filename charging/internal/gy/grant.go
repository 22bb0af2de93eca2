package gy

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/tgpp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/meter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// unitTypeTotalOctets is the CC-Unit-Type of the only kind of credit pool that is used (RFC 8506, 8.32).
const unitTypeTotalOctets = 2

// Grant is the MSCC of an answer: what a server says about one quota. The zero value grants nothing.
type Grant struct {
	Result          diameter.Result      `cbor:"1,keyasint,omitzero"`
	Volume          meter.Bounds         `cbor:"2,keyasint,omitzero"`
	Time            time.Duration        `cbor:"3,keyasint,omitzero"` // zero if time is not limited
	VolumeThreshold mobile.Octets        `cbor:"4,keyasint,omitzero"`
	TimeThreshold   time.Duration        `cbor:"5,keyasint,omitzero"`
	Validity        time.Duration        `cbor:"6,keyasint,omitzero"`
	HoldingTime     time.Duration        `cbor:"7,keyasint,omitzero"`
	ConsumptionTime time.Duration        `cbor:"8,keyasint,omitzero"`
	TariffChange    mobile.Time          `cbor:"9,keyasint,omitzero"`
	Pool            uint32               `cbor:"10,keyasint,omitzero"`
	Multiplier      float64              `cbor:"11,keyasint,omitzero"` // zero if there is no pool
	Final           *FinalUnitIndication `cbor:"12,keyasint,omitzero"`
	Triggers        Triggers             `cbor:"13,keyasint,omitzero"`
	SetsTriggers    bool                 `cbor:"14,keyasint,omitzero"` // otherwise those armed before stay armed
}

// IsEmpty reports whether no packet could pass on the grant.
func (g *Grant) IsEmpty() bool {
	return g.Volume.Total == 0 || (g.Volume.Up == 0 && g.Volume.Down == 0)
}

// InPool reports whether the grant belongs to a credit pool.
func (g *Grant) InPool() bool { return g.Multiplier != 0 }

// ReadGrants returns the grant for each of the keys that a request was about. One MSCC answers one key, so that a
// grant to a rating group is not spent once for each of its services.
func ReadGrants(answer diameter.AVPs, keys []Key) []Grant {
	unmatched := slices.Collect(answer.All(avp.MSCC))
	matched := make([]diameter.AVPs, len(keys))

	// Exact matches go first, so that a key which an MSCC only covers cannot take it from the key that it names.
	for _, exactOnly := range [...]bool{true, false} {
		for i, key := range keys {
			if matched[i] != nil {
				continue
			}
			at := slices.IndexFunc(unmatched, func(mscc diameter.AVPs) bool {
				named, _ := readKey(mscc)
				return named == key || (!exactOnly && key.NamedBy(mscc))
			})
			if at >= 0 {
				matched[i] = unmatched[at]
				unmatched = slices.Delete(unmatched, at, at+1)
			}
		}
	}

	grants := make([]Grant, len(keys))
	for i, mscc := range matched {
		grants[i] = readGrant(mscc, answer)
	}
	return grants
}

// readGrant reads one MSCC, which is nil if the answer has none for the key. The command's own Validity-Time and
// Trigger apply where the MSCC has none.
func readGrant(mscc, answer diameter.AVPs) Grant {
	g := Grant{
		Result:          mscc.Result(diameter.Success),
		Final:           readFinalUnitIndication(mscc.Find(avp.FinalUnitIndication)),
		Validity:        cmp.Or(mscc.Seconds(avp.ValidityTime), answer.Seconds(avp.ValidityTime)),
		VolumeThreshold: mobile.Octets(mscc.Uint32Or(avp.VolumeQuotaThreshold, 0)),
		TimeThreshold:   mscc.Seconds(avp.TimeQuotaThreshold),
		HoldingTime:     mscc.Seconds(avp.QuotaHoldingTime),
		ConsumptionTime: mscc.Seconds(avp.QuotaConsumptionTime),
	}
	for _, level := range [...]diameter.AVPs{answer, mscc} {
		if trigger := level.Find(avp.Trigger); trigger != nil {
			g.Triggers = readTriggers(trigger)
			g.SetsTriggers = true
		}
	}
	if !g.Result.IsSuccess() {
		return g
	}

	unit := mscc.Find(avp.GrantedServiceUnit)
	g.Volume = tgpp.ReadGranted(unit)
	g.Time = unit.Seconds(avp.CCTime)
	g.TariffChange = unit.Time(avp.TariffTimeChange)
	namesNoAmount := g.Volume == meter.Unbounded && g.Time == 0 && !unit.Has(avp.CCTotalOctets)
	if namesNoAmount {
		g.Volume = meter.Bounds{}
	}

	g.Pool, g.Multiplier = readPool(mscc)
	return g
}

// readPool reads an MSCC's G-S-U-Pool-Reference for octets (RFC 8506, 8.30). The multiplier is zero if there is
// none, or if it is not a positive, finite number.
func readPool(mscc diameter.AVPs) (pool uint32, multiplier float64) {
	for reference := range mscc.All(avp.PoolReference) {
		if reference.Uint32Or(avp.CCUnitType, 0) != unitTypeTotalOctets {
			continue
		}
		value := reference.Find(avp.UnitValue)
		digits, _ := value.Find(avp.ValueDigits).Number()
		exponent := int32(value.Uint32Or(avp.Exponent, 0))
		pool = reference.Uint32Or(avp.PoolIdentifier, 0)
		multiplier = float64(int64(digits)) * math.Pow10(int(exponent))
	}

	if multiplier <= 0 || math.IsNaN(multiplier) || math.IsInf(multiplier, 0) {
		return pool, 0
	}
	return pool, multiplier
}

// Append writes the grant as an MSCC. Pools are not written: our servers form none.
func (g *Grant) Append(b *diameter.Builder, key Key) {
	b.Group(avp.MSCC, func() {
		if !g.IsEmpty() {
			b.Group(avp.GrantedServiceUnit, func() {
				b.Time(avp.TariffTimeChange, g.TariffChange)
				b.Seconds(avp.CCTime, g.Time)
				tgpp.Granted(b, g.Volume)
			})
		}
		key.Append(b)
		b.Seconds(avp.ValidityTime, g.Validity)
		b.Result(g.Result)
		if g.Final != nil {
			b.Group(avp.FinalUnitIndication, func() { b.Raw(g.Final.AVPs) })
		}

		b.Seconds(avp.TimeQuotaThreshold, g.TimeThreshold)
		if g.VolumeThreshold != 0 {
			b.Uint32(avp.VolumeQuotaThreshold, uint32(min(g.VolumeThreshold, math.MaxUint32)))
		}
		b.Seconds(avp.QuotaHoldingTime, g.HoldingTime)
		b.Seconds(avp.QuotaConsumptionTime, g.ConsumptionTime)
		if g.SetsTriggers {
			g.Triggers.append(b)
		}
	})
}
