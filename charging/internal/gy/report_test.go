package gy

import (
	"bytes"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/fiorix/go-diameter/v4/diam"
	"github.com/fiorix/go-diameter/v4/diam/datatype"
	"github.com/fiorix/go-diameter/v4/diam/dict"
	"pgregory.net/rapid"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

func number(d *avp.Definition, n uint32) diameter.AVPs {
	return new(diameter.Builder).Uint32(d, n).AVPs()
}

func number64(d *avp.Definition, n uint64) diameter.AVPs {
	return new(diameter.Builder).Uint64(d, n).AVPs()
}

func text(d *avp.Definition, value string) diameter.AVPs {
	return new(diameter.Builder).Text(d, value).AVPs()
}

func group(d *avp.Definition, members ...diameter.AVPs) diameter.AVPs {
	b := new(diameter.Builder)
	return b.Group(d, func() { b.Raw(slices.Concat(members...)) }).AVPs()
}

var anyOctets = rapid.Custom(func(t *rapid.T) mobile.Octets {
	return mobile.Octets(rapid.Uint64Range(1, 1<<40).Draw(t, "octets"))
})

// sumOf adds up one AVP, at any depth, as go-diameter reads it.
func sumOf(avps []*diam.AVP, d *avp.Definition) mobile.Octets {
	var sum mobile.Octets
	for _, one := range avps {
		switch data := one.Data.(type) {
		case *diam.GroupedAVP:
			sum += sumOf(data.AVP, d)
		case datatype.Unsigned64:
			if one.Code == d.Code() && one.VendorID == d.Vendor() {
				sum += mobile.Octets(data)
			}
		}
	}
	return sum
}

func TestReportsReadBackAsGoDiameterReadsThem(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		want := Report{
			Key:        Key{Group: mobile.RatingGroup(rapid.Uint32().Draw(t, "group"))},
			WantsUnits: rapid.Bool().Draw(t, "wants units"),
			HasUsage:   true,
			HasTime:    true,
			Reason:     Reason(rapid.IntRange(0, int(PoolExhausted)).Draw(t, "reason")),
		}
		for _, part := range rapid.SliceOfN(rapid.IntRange(0, 3), 1, 4).Draw(t, "parts") {
			volume := mobile.Volume{Up: anyOctets.Draw(t, "up"), Down: anyOctets.Draw(t, "down")}
			want.Used[part] = Usage{Volume: volume, Time: time.Second * time.Duration(part)}
		}
		header := diameter.Header{Flags: diameter.IsRequest, Command: diameter.CreditControl, Application: diameter.Gy}
		b := diameter.Begin(header, 0)
		AppendParameters(b, sampleConnection())
		want.Append(b)

		if got := ReadReports(b.Message().AVPs()); !reflect.DeepEqual(got, []Report{want}) {
			t.Fatalf("read back as %+v", got)
		}
		theirs, err := diam.ReadMessage(bytes.NewReader(b.Message()), dict.Default)
		if err != nil {
			t.Fatal(err)
		}
		got := mobile.Volume{Up: sumOf(theirs.AVP, avp.CCInputOctets), Down: sumOf(theirs.AVP, avp.CCOutputOctets)}
		if got != want.Used.Sum().Volume || sumOf(theirs.AVP, avp.CCTotalOctets) != got.Total() {
			t.Fatalf("go-diameter reads %+v", got)
		}
	})
}

func TestEachReportingReasonHasItsValueAndItsPlace(t *testing.T) {
	for _, test := range []struct {
		reason  Reason
		value   uint32
		inUnits bool
	}{
		{reason: Threshold, value: 0, inUnits: true},
		{reason: QuotaHoldingTime, value: 1},
		{reason: Final, value: 2},
		{reason: QuotaExhausted, value: 3, inUnits: true},
		{reason: ValidityTime, value: 4},
		{reason: OtherQuotaType, value: 5, inUnits: true},
		{reason: RatingConditionChange, value: 6},
		{reason: ForcedReauthorisation, value: 7},
		{reason: PoolExhausted, value: 8, inUnits: true},
	} {
		b := new(diameter.Builder)
		report := Report{HasUsage: true, Reason: test.reason}
		report.Append(b)

		mscc := b.AVPs().Find(avp.MSCC)
		right, wrong := mscc, mscc.Find(avp.UsedServiceUnit)
		if test.inUnits {
			right, wrong = wrong, right
		}
		value, given := right.Uint32(avp.ReportingReason)
		if !given || value != test.value || wrong.Has(avp.ReportingReason) {
			t.Errorf("Reporting-Reason %d is written as %x", test.value, mscc)
		}
	}
}

func TestUsageWithoutDirectionsIsPassedOnAsATotal(t *testing.T) {
	request := group(avp.MSCC, group(avp.UsedServiceUnit, number64(avp.CCTotalOctets, 700)), number(avp.RatingGroup, 3))

	reports := ReadReports(request)
	if got := reports[0].Used.Sum(); got != (Usage{Undirected: 700}) {
		t.Errorf("read as %+v", got)
	}
	if got := NewRequest(diameter.Update, new(diameter.Builder), reports); !bytes.Equal(got.Body, request) {
		t.Errorf("written as %x", got.Body)
	}
}

func TestOnlyARequestWithUsageIsBillable(t *testing.T) {
	zeros := Report{HasUsage: true, WantsUnits: true}
	used := Report{HasUsage: true, Used: SplitUsage{AfterTariffChange: {Time: time.Second}}}
	if NewRequest(diameter.Update, new(diameter.Builder), []Report{zeros}).Billable {
		t.Error("a report of zeros is billable")
	}
	if !NewRequest(diameter.Update, new(diameter.Builder), []Report{used, zeros}).Billable {
		t.Error("a report of one second is not billable")
	}
}

func TestSubtractingUsageStopsAtZero(t *testing.T) {
	a := Usage{Volume: mobile.Volume{Up: 5, Down: 1}, Time: time.Second, Undirected: 9}
	b := Usage{Volume: mobile.Volume{Up: 2, Down: 4}, Time: time.Minute, Undirected: 3}
	if got := a.Less(b); got != (Usage{Volume: mobile.Volume{Up: 3}, Undirected: 6}) {
		t.Errorf("the difference is %+v", got)
	}
}
