package gy

import (
	"math"
	"reflect"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

func askingFor(groups int) []Asked {
	asked := make([]Asked, groups)
	for i := range asked {
		asked[i] = Asked{Key: Key{Group: mobile.RatingGroup(i + 1)}, WantsUnits: true}
	}
	return asked
}

func TestWhatTheCommandsResultDoes(t *testing.T) {
	redirect := group(avp.FinalUnitIndication, NewFinalUnitIndication("http://top.example/").AVPs)
	terminate := group(avp.FinalUnitIndication, NewFinalUnitIndication("").AVPs)
	meaning := func(result diameter.Result, action diameter.ResultAction) diameter.Profile {
		return diameter.Profile{Results: map[diameter.Result]diameter.ResultHandling{result: {Action: action}}}
	}

	for i, test := range []struct {
		result  diameter.Result
		avps    diameter.AVPs
		profile diameter.Profile
		action  diameter.ResultAction
		usual   diameter.Result
	}{
		{result: 2001, usual: 2001},
		{result: 4011, action: diameter.Free, usual: 4011},
		{result: 5012, avps: redirect, action: diameter.Failure, usual: 5012},
		{result: 5030, avps: redirect, action: diameter.Terminate, usual: 5030},
		{result: 4012, avps: terminate, action: diameter.Terminate, usual: 4012},
		{result: 4012, avps: redirect, action: diameter.Block, usual: 4012},
		{result: 4010, avps: group(avp.MSCC, redirect), action: diameter.Block, usual: 4010},
		{result: 4012, profile: diameter.Profile{RetryRefusedAfter: 1}, action: diameter.Block, usual: 4012},
		{result: 4011, profile: meaning(4011, diameter.Block), action: diameter.Block, usual: 4010},
		{result: 5012, profile: meaning(5012, diameter.Terminate), action: diameter.Terminate, usual: 4010},
		{result: 5031, profile: meaning(5031, diameter.Free), action: diameter.Free, usual: 4011},
		{result: 5031, profile: meaning(5031, diameter.Failure), action: diameter.Failure, usual: 5012},
	} {
		got := ReadAnswer(1, test.result, test.avps, askingFor(1), &test.profile)
		if got.Action != test.action || got.Result != test.usual {
			t.Errorf("row %d: %q with %d", i, got.Action, got.Result)
		}
	}
}

func TestARefusalOfTheCommandOverridesTheUnitsBesideIt(t *testing.T) {
	avps := slices.Concat(units(100), group(avp.MSCC, units(100), number(avp.RatingGroup, 1)))
	profile := &diameter.Profile{RetryRefusedAfter: time.Minute}
	want := Grant{Result: diameter.CreditLimitReached, RetryAfter: time.Minute}

	got := ReadAnswer(1, diameter.CreditLimitReached, avps, askingFor(2), profile)
	if !reflect.DeepEqual(got.Grants, []Grant{want, want}) {
		t.Errorf("read as %+v", got.Grants)
	}
}

func TestTheSharesOfACommandsGrantNeverExceedIt(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		total := rapid.Uint64Range(1, 1e9).Draw(t, "total")
		seconds := rapid.Uint32Range(0, 20).Draw(t, "seconds")
		asked := askingFor(rapid.IntRange(2, 8).Draw(t, "groups"))
		asked[0].WantsUnits = false
		unit := group(avp.GrantedServiceUnit, number64(avp.CCTotalOctets, total), number(avp.CCTime, seconds))

		grants := ReadAnswer(1, diameter.Success, unit, asked, new(diameter.Profile)).Grants
		var octets mobile.Octets
		var duration time.Duration
		for _, grant := range grants {
			octets += grant.Volume.Total
			duration += grant.Time
			if seconds != 0 && grant.Time == 0 && !grant.IsEmpty() {
				t.Fatalf("a share has no limit of time: %+v", grant)
			}
		}

		exceeds := octets > mobile.Octets(total) || duration > time.Duration(seconds)*time.Second
		fallsShort := seconds == 0 && octets != mobile.Octets(total)
		if exceeds || fallsShort || !grants[0].IsEmpty() || grants[1].IsEmpty() {
			t.Fatalf("shared as %+v", grants)
		}
	})
}

func TestUnitsOutsideAnMSCCAreReadAndWritten(t *testing.T) {
	if _, found := ReadCommandReport(group(avp.MSCC, group(avp.RequestedServiceUnit))); found {
		t.Error("an MSCC's units are taken for the command's")
	}
	request := slices.Concat(
		group(avp.RequestedServiceUnit),
		group(avp.UsedServiceUnit, number64(avp.CCTotalOctets, 30)),
	)
	report, found := ReadCommandReport(request)
	if !found || !report.WantsUnits || report.Used.Sum().Total() != 30 {
		t.Errorf("read as %+v", report)
	}

	want := Grant{
		Result:       diameter.Success,
		Volume:       totalOf(mobile.Unlimited),
		Validity:     time.Minute,
		Final:        NewFinalUnitIndication(""),
		CommandLevel: true,
	}
	b := new(diameter.Builder)
	want.AppendToCommand(b)
	got := ReadAnswer(1, diameter.Success, b.AVPs(), askingFor(1), new(diameter.Profile)).Grants[0]
	if !reflect.DeepEqual(got, want) {
		t.Errorf("read back as %+v", got)
	}
}

func TestReportedUnitsDoNotOverflow(t *testing.T) {
	unit := group(avp.UsedServiceUnit, number64(avp.CCInputOctets, math.MaxUint64), number(avp.CCTime, math.MaxUint32))
	report, _ := ReadCommandReport(slices.Repeat(unit, 256))
	if used := report.Used.Sum(); used.Total() != mobile.Unlimited || used.Time != maxTime {
		t.Errorf("read as %+v", used)
	}
}
