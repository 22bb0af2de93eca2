package pcc

import (
	"bytes"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/flow"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

const webFilter = "permit out 6 from 192.0.2.0/24 443 to assigned"

func text(d *avp.Definition, value string) diameter.AVPs {
	return new(diameter.Builder).Text(d, value).AVPs()
}

func number(d *avp.Definition, value uint32) diameter.AVPs {
	return new(diameter.Builder).Uint32(d, value).AVPs()
}

func group(d *avp.Definition, members ...diameter.AVPs) diameter.AVPs {
	b := new(diameter.Builder)
	return b.Group(d, func() { b.Raw(slices.Concat(members...)) }).AVPs()
}

func flowOf(description string, more ...diameter.AVPs) diameter.AVPs {
	return group(avp.FlowInformation, text(avp.FlowDescription, description), slices.Concat(more...))
}

// definitionOf returns the content of a rule's Charging-Rule-Definition.
func definitionOf(rule Rule) diameter.AVPs {
	var b diameter.Builder
	rule.appendDefinition(&b)
	return b.AVPs().Find(avp.ChargingRuleDefinition)
}

func fullRule(t *testing.T) Rule {
	filter, err := flow.Parse(webFilter)
	if err != nil {
		t.Fatal(err)
	}
	filter.TOS, filter.TOSMask = 0xb8, 0xfc
	return Rule{
		Name:       "video",
		Precedence: 10,
		Filters:    []flow.Filter{filter},
		Closed:     flow.Uplink,
		Rated:      true,
		Group:      7,
		Service:    new(uint32(70)),
		PerService: true,
		Online:     Off,
		Offline:    On,
		QoS: mobile.QoS{
			Class:      mobile.Class{QCI: 4, Priority: 8},
			Maximum:    mobile.Rates{Up: 2000, Down: 4000},
			Guaranteed: mobile.Rates{Up: 1000, Down: 3000},
		},
		MonitoringKey: "key",
	}
}

func TestADefinitionIsReadBackAsItWasWritten(t *testing.T) {
	want := fullRule(t)
	got := NewDynamic(want.Name)
	if failure := got.Amend(definitionOf(want)); failure != 0 || !reflect.DeepEqual(got, want) {
		t.Errorf("failure %d\n got %+v\nwant %+v", failure, got, want)
	}
}

func TestWhatADefinitionLeavesOutStays(t *testing.T) {
	got, want := fullRule(t), fullRule(t)
	want.Group = 8
	if failure := got.Amend(number(avp.RatingGroup, 8)); failure != 0 || !reflect.DeepEqual(got, want) {
		t.Errorf("failure %d\n got %+v\nwant %+v", failure, got, want)
	}
}

func TestServiceLevelReportingNeedsAServiceIdentifier(t *testing.T) {
	rule := NewDynamic("r")
	failure := rule.Amend(slices.Concat(flowOf(webFilter), number(avp.RatingGroup, 1), number(avp.ReportingLevel, 0)))
	if failure != 0 || rule.PerService {
		t.Errorf("failure %d, %+v", failure, rule)
	}
}

func TestTheDirectionOfAFilter(t *testing.T) {
	tosOnly := group(avp.FlowInformation, text(avp.ToSTrafficClass, "\xb8\xfc"))
	tests := map[string]struct {
		avps diameter.AVPs
		want flow.Directions
	}{
		"out is mirrored":       {avps: flowOf(webFilter), want: flow.Both},
		"in is uplink":          {avps: flowOf("permit in 6 from assigned to any"), want: flow.Uplink},
		"DOWNLINK":              {avps: flowOf(webFilter, number(avp.FlowDirection, 1)), want: flow.Downlink},
		"UPLINK":                {avps: flowOf(webFilter, number(avp.FlowDirection, 2)), want: flow.Uplink},
		"Release 7":             {avps: text(avp.FlowDescription, webFilter), want: flow.Both},
		"a traffic class alone": {avps: tosOnly, want: flow.Both},
	}
	for name, test := range tests {
		rule := NewDynamic("r")
		failure := rule.Amend(test.avps)
		if failure != 0 || len(rule.Filters) != 1 || rule.Filters[0].Directions != test.want {
			t.Errorf("%s: failure %d, filters %+v", name, failure, rule.Filters)
		}
	}
}

// The numbers are those of TS 29.212, 5.3.38.
func TestABadDefinitionHasItsFailureCode(t *testing.T) {
	web := flowOf(webFilter)
	long := strings.Repeat("x", 256)
	qciZero := group(avp.QoSInformation, number(avp.QoSClassIdentifier, 0))
	tests := map[string]struct {
		avps diameter.AVPs
		want Failure
	}{
		"64 filters":          {avps: bytes.Repeat(web, 64), want: 0},
		"65 filters":          {avps: bytes.Repeat(web, 65), want: 5},
		"long Monitoring-Key": {avps: slices.Concat(web, text(avp.MonitoringKey, long)), want: 5},
		"no filter":           {avps: number(avp.RatingGroup, 1), want: 9},
		"QCI 0":               {avps: slices.Concat(web, qciZero), want: 11},
		"not a filter":        {avps: flowOf("everything"), want: 12},
		"unknown direction":   {avps: flowOf(webFilter, number(avp.FlowDirection, 4)), want: 12},
		"ToS without a mask":  {avps: flowOf(webFilter, text(avp.ToSTrafficClass, "\xb8")), want: 12},
		"deny":                {avps: flowOf("deny out ip from any to assigned"), want: 16},
	}
	for name, test := range tests {
		rule := NewDynamic("r")
		if got := rule.Amend(test.avps); got != test.want {
			t.Errorf("%s: got %d, want %d", name, got, test.want)
		}
	}

	for _, name := range []string{"", long} {
		rule := NewDynamic(name)
		if got := rule.Amend(web); got != 5 {
			t.Errorf("a name of %d octets: got %d, want 5", len(name), got)
		}
	}
}
