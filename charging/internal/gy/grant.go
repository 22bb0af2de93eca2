// Package gy is the wire form of Gy (RFC 8506, TS 32.299), for clients and servers alike.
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

// Key names one quota: a rating group, or one service within it.
type Key struct {
	Group      mobile.RatingGroup `cbor:"1,keyasint,omitzero"`
	Service    uint32             `cbor:"2,keyasint,omitzero"`
	PerService bool               `cbor:"3,keyasint,omitzero"`
}

// ReadKey reads the key of an MSCC or a Re-Auth-Request, and whether it has a rating group.
func ReadKey(avps diameter.AVPs) (key Key, grouped bool) {
	group, grouped := avps.Uint32(avp.RatingGroup)
	key.Group = mobile.RatingGroup(group)
	key.Service, key.PerService = avps.Uint32(avp.ServiceIdentifier)
	return key, grouped
}

// Append writes the key.
func (k Key) Append(b *diameter.Builder) {
	if k.PerService {
		b.Uint32(avp.ServiceIdentifier, k.Service)
	}
	b.Uint32(avp.RatingGroup, uint32(k.Group))
}

// NamedBy reports whether an MSCC or a Re-Auth-Request is about this key. What it leaves out does not narrow it.
func (k Key) NamedBy(avps diameter.AVPs) bool {
	named, grouped := ReadKey(avps)
	return (!grouped || named.Group == k.Group) && (!named.PerService || !k.PerService || named.Service == k.Service)
}

// Grant is a server's answer about one quota. The zero value grants nothing.
type Grant struct {
	Result          diameter.Result `cbor:"1,keyasint,omitzero"`
	Volume          meter.Bounds    `cbor:"2,keyasint,omitzero"`
	Time            time.Duration   `cbor:"3,keyasint,omitzero"` // zero if time is not limited
	VolumeThreshold mobile.Octets   `cbor:"4,keyasint,omitzero"`
	TimeThreshold   time.Duration   `cbor:"5,keyasint,omitzero"`
	Validity        time.Duration   `cbor:"6,keyasint,omitzero"`
	Holding         time.Duration   `cbor:"7,keyasint,omitzero"`
	Consumption     time.Duration   `cbor:"8,keyasint,omitzero"`
	TariffChange    mobile.Time     `cbor:"9,keyasint,omitzero"`
	Pool            uint32          `cbor:"10,keyasint,omitzero"`
	Multiplier      float64         `cbor:"11,keyasint,omitzero"` // zero if there is no pool
	Final           *Final          `cbor:"12,keyasint,omitzero"`
	Triggers        Triggers        `cbor:"13,keyasint,omitzero"`
	SetsTriggers    bool            `cbor:"14,keyasint,omitzero"` // otherwise those armed before stay armed
}

// Empty reports whether no packet could pass on the grant.
func (g *Grant) Empty() bool { return g.Volume.Total == 0 || g.Volume.Up == 0 && g.Volume.Down == 0 }

// Grants finds the answer about each of the keys that were asked for. One MSCC
// answers one key, so that a grant to a rating group is not spent once for each of its services.
func Grants(answer diameter.AVPs, keys []Key) []Grant {
	credits := slices.Collect(answer.All(avp.MSCC))
	found := make([]diameter.AVPs, len(keys))
	for _, exact := range [...]bool{true, false} {
		for i, key := range keys {
			at := slices.IndexFunc(credits, func(credit diameter.AVPs) bool {
				named, _ := ReadKey(credit)
				return named == key || !exact && key.NamedBy(credit)
			})
			if found[i] == nil && at >= 0 {
				found[i] = credits[at]
				credits = slices.Delete(credits, at, at+1)
			}
		}
	}
	grants := make([]Grant, len(keys))
	for i, credit := range found {
		grants[i] = readGrant(credit, answer)
	}
	return grants
}

func readGrant(credit, answer diameter.AVPs) Grant {
	g := Grant{
		Result: credit.Result(diameter.Success), Final: readFinal(credit.Find(avp.FinalUnitIndication)),
		Validity:        cmp.Or(credit.Seconds(avp.ValidityTime), answer.Seconds(avp.ValidityTime)),
		VolumeThreshold: mobile.Octets(credit.Uint32Or(avp.VolumeQuotaThreshold, 0)), TimeThreshold: credit.Seconds(avp.TimeQuotaThreshold),
		Holding: credit.Seconds(avp.QuotaHoldingTime), Consumption: credit.Seconds(avp.QuotaConsumptionTime),
	}
	for _, level := range [...]diameter.AVPs{answer, credit} {
		if armed := level.Find(avp.Trigger); armed != nil {
			g.Triggers, g.SetsTriggers = readTriggers(armed), true
		}
	}
	if !g.Result.IsSuccess() {
		return g
	}
	unit := credit.Find(avp.GrantedServiceUnit)
	g.Volume, g.Time, g.TariffChange = tgpp.ReadGranted(unit), unit.Seconds(avp.CCTime), unit.Time(avp.TariffTimeChange)
	if g.Volume == meter.Unbounded && g.Time == 0 && !unit.Has(avp.CCTotalOctets) {
		g.Volume = meter.Bounds{}
	}
	const totalOctets = 2
	for pool := range credit.All(avp.PoolReference) {
		if value := pool.Find(avp.UnitValue); pool.Uint32Or(avp.CCUnitType, 0) == totalOctets {
			digits, _ := value.Find(avp.ValueDigits).Number()
			g.Pool, g.Multiplier = pool.Uint32Or(avp.PoolIdentifier, 0), float64(int64(digits))*math.Pow10(int(int32(value.Uint32Or(avp.Exponent, 0))))
		}
	}
	if !(g.Multiplier > 0) || math.IsInf(g.Multiplier, 0) {
		g.Multiplier = 0
	}
	return g
}

// Append writes the MSCC of an answer. Pools are not written: our servers form none.
func (g *Grant) Append(b *diameter.Builder, key Key) {
	b.Group(avp.MSCC, func() {
		if !g.Empty() {
			b.Group(avp.GrantedServiceUnit, func() {
				tgpp.Granted(b.Time(avp.TariffTimeChange, g.TariffChange).Seconds(avp.CCTime, g.Time), g.Volume)
			})
		}
		key.Append(b)
		b.Seconds(avp.ValidityTime, g.Validity).Result(g.Result)
		if g.Final != nil {
			b.Group(avp.FinalUnitIndication, func() { b.Raw(g.Final.Indication) })
		}
		b.Seconds(avp.TimeQuotaThreshold, g.TimeThreshold)
		if g.VolumeThreshold != 0 {
			b.Uint32(avp.VolumeQuotaThreshold, uint32(min(g.VolumeThreshold, math.MaxUint32)))
		}
		b.Seconds(avp.QuotaHoldingTime, g.Holding).Seconds(avp.QuotaConsumptionTime, g.Consumption)
		if g.SetsTriggers {
			g.Triggers.append(b)
		}
	})
}
