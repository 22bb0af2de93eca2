package gy

import (
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/tgpp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/meter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

func totalOf(octets mobile.Octets) meter.Bounds {
	return meter.Bounds{Total: octets, Up: mobile.Unlimited, Down: mobile.Unlimited}
}

func units(octets uint64) diameter.AVPs {
	return group(avp.GrantedServiceUnit, number64(avp.CCTotalOctets, octets))
}

func readOnlyGrant(answer ...diameter.AVPs) Grant {
	return grantsFor(slices.Concat(answer...), []Key{{}})[0]
}

func service(group mobile.RatingGroup, id uint32) Key {
	return Key{Group: group, Service: id, PerService: true}
}

func TestAGrantIsSpentByOneQuotaOnly(t *testing.T) {
	b := new(diameter.Builder)
	granted := Grant{Result: diameter.Success, Volume: totalOf(100)}
	granted.Append(b, Key{Group: 1})

	grants := grantsFor(b.AVPs(), []Key{{Group: 2}, service(1, 10), service(1, 20)})
	if !grants[0].IsEmpty() || !reflect.DeepEqual(grants[1], granted) || !grants[2].IsEmpty() {
		t.Errorf("granted %+v", grants)
	}
}

func TestAGrantGoesToTheKeyThatItNamesExactly(t *testing.T) {
	answer := group(avp.MSCC, units(100), number(avp.RatingGroup, 1))
	grants := grantsFor(answer, []Key{service(1, 10), {Group: 1}})
	if !grants[0].IsEmpty() || grants[1].Volume != totalOf(100) {
		t.Errorf("granted %+v", grants)
	}
}

func TestZerosThatAServerDoesNotMean(t *testing.T) {
	for given, want := range map[meter.Bounds]meter.Bounds{
		{Total: 9}:       totalOf(9),
		{Up: 4, Down: 5}: {Total: mobile.Unlimited, Up: 4, Down: 5},
		{}:               {},
		meter.Unbounded:  {},
	} {
		unit := new(diameter.Builder)
		tgpp.Granted(unit, given)
		if got := readOnlyGrant(group(avp.MSCC, group(avp.GrantedServiceUnit, unit.AVPs()))).Volume; got != want {
			t.Errorf("%+v is taken as %+v", given, got)
		}
	}
}

func TestEveryTermOfAGrantReadsBack(t *testing.T) {
	want := Grant{
		Result:          diameter.Success,
		Volume:          meter.Bounds{Total: 900, Up: 400, Down: 800},
		Time:            time.Minute,
		VolumeThreshold: 100,
		TimeThreshold:   5 * time.Second,
		Validity:        time.Hour,
		HoldingTime:     30 * time.Second,
		ConsumptionTime: 10 * time.Second,
		TariffChange:    1_800_000_000_000,
		Final:           NewFinalUnitIndication("http://top.example/"),
		Triggers:        Triggers{4, 2},
		SetsTriggers:    true,
	}
	b := new(diameter.Builder)
	want.Append(b, service(7, 8))
	if got := grantsFor(b.AVPs(), []Key{service(7, 8)})[0]; !reflect.DeepEqual(got, want) {
		t.Errorf("read back as %+v", got)
	}
}

func TestARefusalGrantsNothing(t *testing.T) {
	got := readOnlyGrant(group(avp.MSCC, units(100), number(avp.ResultCode, 4012)))
	if got.Result != diameter.CreditLimitReached || !got.IsEmpty() {
		t.Errorf("read as %+v", got)
	}
}

func TestTheCommandsTermsApplyWhereTheMSCCHasNone(t *testing.T) {
	command := slices.Concat(number(avp.ValidityTime, 60), group(avp.Trigger, number(avp.TriggerType, 4)))

	inherited := readOnlyGrant(command, group(avp.MSCC, units(1)))
	if inherited.Validity != time.Minute || !slices.Equal(inherited.Triggers, Triggers{4}) {
		t.Errorf("without terms of its own: %+v", inherited)
	}
	own := readOnlyGrant(command, group(avp.MSCC, units(1), number(avp.ValidityTime, 5), group(avp.Trigger)))
	if own.Validity != 5*time.Second || len(own.Triggers) != 0 || !own.SetsTriggers {
		t.Errorf("with terms of its own: %+v", own)
	}
}

func TestOnlyAUsableMultiplierOfOctetsFormsAPool(t *testing.T) {
	const unitTypeTime = 0
	for name, test := range map[string]struct {
		unitType uint32
		digits   int64
		exponent int32
		want     float64
	}{
		"a fraction":  {unitType: unitTypeTotalOctets, digits: 25, exponent: -1, want: 2.5},
		"of time":     {unitType: unitTypeTime, digits: 1},
		"negative":    {unitType: unitTypeTotalOctets, digits: -3},
		"infinite":    {unitType: unitTypeTotalOctets, digits: 1, exponent: 400},
		"not defined": {unitType: unitTypeTotalOctets, digits: 0, exponent: 400},
	} {
		reference := group(avp.PoolReference,
			number(avp.PoolIdentifier, 9),
			number(avp.CCUnitType, test.unitType),
			group(avp.UnitValue,
				number64(avp.ValueDigits, uint64(test.digits)),
				number(avp.Exponent, uint32(test.exponent))))
		got := readOnlyGrant(group(avp.MSCC, units(1), reference))
		if got.Multiplier != test.want || got.InPool() != (test.want != 0) {
			t.Errorf("%s: the multiplier is %v", name, got.Multiplier)
		}
	}
}

func TestOnlyArmedTriggersFire(t *testing.T) {
	const changeInQoS, changeInLocation, changeInRAT, changeInECGI = 2, 3, 4, 36
	armed := Triggers{changeInRAT, changeInECGI, changeInLocation}

	fired := armed.FiredBy(mobile.ECGIChanged | mobile.QoSChanged)
	if !slices.Equal(fired, Triggers{changeInECGI, changeInLocation}) {
		t.Errorf("a new cell and a new QoS fire %v", fired)
	}
	both := fired.Union(Triggers{changeInLocation, changeInQoS})
	if !slices.Equal(both, Triggers{changeInQoS, changeInLocation, changeInECGI}) {
		t.Errorf("the union is %v", both)
	}
}

// grantsFor returns what the MSCCs of an answer say about each of some keys.
func grantsFor(answer diameter.AVPs, keys []Key) []Grant {
	asked := make([]Asked, len(keys))
	for i, key := range keys {
		asked[i].Key = key
	}
	return readGrants(answer, asked)
}
